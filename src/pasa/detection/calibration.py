"""How often a detector flags text that is known to be unmarked.

A p-value is exact over the choice of key. For one key and one kind of text the rate can drift, and only a
measurement shows by how much.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from scipy.special import bdtrc, betaincinv

from pasa.errors import UsageError
from pasa.results import Result

NOMINAL_RATES = (0.1, 0.01, 1e-3, 1e-4)
# The chance that a sound key is called too high, over all the rates together.
_LEVEL = 0.01
# With no alarm in 3/r texts, the rate is below r with 95% confidence.
_RULE_OF_THREE = 3

Finding = Literal["consistent", "too_high", "too_few_texts"]


@dataclass(frozen=True)
class Rate:
    """`low` and `high` are the 95% Clopper-Pearson interval. `by_key` counts the alarms of each key."""

    nominal: float
    texts: int
    alarms: int
    observed: float
    low: float
    high: float
    finding: Finding
    by_key: dict[str, int]


def measure(results: Sequence[Result], nominal_rates: Sequence[float] = NOMINAL_RATES) -> list[Rate]:
    """Texts that were not scored cannot raise an alarm, and are left out."""
    scored = [(result.p_value, result.key_id or "") for result in results if result.p_value is not None]
    if not scored:
        raise UsageError("no text was long enough to test: give human texts of a paragraph or more")
    rates, texts = [], len(scored)
    for nominal in nominal_rates:
        by_key = Counter(key for p_value, key in scored if p_value <= nominal)
        alarms = by_key.total()
        finding: Finding = "consistent" if round(texts * nominal, 9) >= _RULE_OF_THREE else "too_few_texts"
        if alarms and bdtrc(alarms - 1, texts, nominal) < _LEVEL / len(nominal_rates):
            finding = "too_high"
        low = float(betaincinv(alarms, texts - alarms + 1, 0.025)) if alarms else 0.0
        high = float(betaincinv(alarms + 1, texts - alarms, 0.975)) if alarms < texts else 1.0
        rates.append(Rate(nominal, texts, alarms, alarms / texts, low, high, finding, dict(by_key)))
    return rates


def conclusion(rates: Sequence[Rate]) -> str:
    if high := [rate for rate in rates if rate.finding == "too_high"]:
        worst = max(high, key=lambda rate: rate.low / rate.nominal)
        return (
            f"Too many false alarms: {worst.alarms:,} of {worst.texts:,} texts at a nominal "
            f"{worst.nominal:g}. First check that the flagged texts are human and are not near-copies of one "
            "another. If they are sound, do not rely on the nominal rate for this kind of text: use a "
            "smaller --fpr, and mark new text with a new profile."
        )
    tested = [rate.nominal for rate in rates if rate.finding == "consistent"]
    untested = [rate.nominal for rate in rates if rate.finding == "too_few_texts"]
    found = (
        f"No excess of false alarms, at nominal rates down to {min(tested):g}."
        if tested
        else "There are too few texts to conclude anything."
    )
    if not untested:
        return found
    needed = f"at least {_RULE_OF_THREE / max(untested):,.0f} texts"
    return f"{found} To check {max(untested):g}, give {needed}, or cut long ones with --split."


def passages(text: str, words: int) -> Iterator[str]:
    """Consecutive pieces of `words` words. A Chinese or Japanese character counts as one."""
    start = 0
    for count, word in enumerate(re.finditer(r"[\u3040-\u9fff]|[^\s\u3040-\u9fff]+", text), 1):
        if count % words == 0:
            yield text[start : word.end()]
            start = word.end()
    if not start or text[start:].strip():
        yield text[start:]
