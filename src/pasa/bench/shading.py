"""How well spans tell marked text from a person's, when the person's words interrupt a marked answer."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pasa.bench import metrics
from pasa.bench.data import Row
from pasa.bench.interfaces import Sample
from pasa.bench.metrics import Figure
from pasa.detection.extents import overlap
from pasa.errors import UsageError
from pasa.results import Extent

_WORD = re.compile(r"\s*\S+")


@dataclass(frozen=True)
class Mixed:
    """All of the sample is marked, except for `human`."""

    sample: Sample
    human: Extent


def interrupt(answer: Sample, rows: Sequence[Row], place: int, words: int) -> Mixed:
    """Put `words` human words between the two halves of an answer.

    They are what a person wrote to the same prompt, `rows[place]`, so the topic does not give the edges away.
    If that is too short, the following rows make up the rest.
    """
    following = itertools.chain(rows[place:], rows[:place])
    chosen = list(
        itertools.islice((w for row in following for w in _WORD.findall(" " + row.text.strip())), words)
    )
    if len(chosen) < words:
        raise UsageError(f"the data set has under {words} words: add text, or shorten the gaps")
    own = _WORD.findall(answer.text)
    opening, middle = "".join(own[: len(own) // 2]), "".join(chosen)
    text = opening + middle + answer.text[len(opening) :]
    return Mixed(Sample(text, answer.prompt), Extent(len(opening), len(opening) + len(middle)))


def figures(mixed: Sequence[Mixed], rows: Sequence[dict[str, Any]]) -> dict[str, Figure]:
    """Shares of characters, averaged over the texts that were found. A text that was not has no spans."""
    measured = {"found_1e-4": metrics.share([bool(row["spans"]) for row in rows])}
    found = [(each, row) for each, row in zip(mixed, rows, strict=True) if row["spans"]]
    for name, field in (("shaded", "spans"), ("sure", "sure")) if found else ():
        human, marked = [], []
        for each, row in found:
            spans, length = [Extent(*span) for span in row[field]], each.human.end - each.human.start
            wrong = sum(overlap(span, each.human) for span in spans)
            right = sum(span.end - span.start for span in spans) - wrong
            human.append(wrong / max(length, 1))
            marked.append(right / (len(each.sample.text) - length))
        measured[f"human_{name}"] = metrics.mean(human, most=1)
        measured[f"marked_{name}"] = metrics.mean(marked, most=1)
        if name == "shaded":
            measured["mostly_shaded"] = metrics.share([share > 0.5 for share in human])
    return measured
