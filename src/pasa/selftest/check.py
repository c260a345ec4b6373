"""What to ask, and what counts as proof."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import gammaincc

from pasa.results import Result
from pasa.selftest.endpoint import Reply

# Open-ended, because a mark needs choices to hide in.
_SUBJECTS = (
    "a lighthouse keeper who finds a door in the sea",
    "two rival bakers in a mountain town",
    "a cartographer whose maps change overnight",
    "the last passenger on a night train",
    "a garden that grows on an abandoned ship",
    "a child who trades riddles with a crow",
    "an orchestra stranded in the desert",
    "a clockmaker's apprentice during a flood",
)
# An answer this long must show the mark, at this level. An unmarked one slips through 1 time in 100.
LONG_ENOUGH = 100
EACH_AT = 0.01
_CAUSES = {
    "weak": "the mark is on but weak, so raise --max-tokens or --temperature",
    "partial": "check that every replica marks, with this profile",
    "hidden": "only the reasoning shows it, so raise --max-tokens until the visible answer is long enough",
    "none": "the mark is off, or the server has another profile or key",
    "unknown": "that is too little evidence, so raise --max-tokens or --temperature",
}


def prompt(number: int, raw: bool) -> str:
    subject = _SUBJECTS[number % len(_SUBJECTS)]
    if raw:
        return f"This is the long and surprising story of {subject}. It began when"
    return f"Write a long, surprising story about {subject}. Use unusual names and vivid details."


@dataclass(frozen=True)
class Probe:
    """One request, and what came of it. `visible` and `reasoning` are None if the server refused it.

    `kind` is whole or streamed for a sampled story, and else greedy or defaults.
    """

    kind: str
    reply: Reply
    visible: Result | None = None
    reasoning: Result | None = None


@dataclass(frozen=True)
class Outcome:
    """`mark` is on, weak, partial, hidden, none or unknown. `notes` are worth knowing, and fail nothing."""

    passed: bool
    mark: str
    summary: str
    notes: tuple[str, ...] = ()


def shows_mark(result: Result | None, level: float = EACH_AT) -> bool:
    return result is not None and result.p_value is not None and result.p_value <= level


def judge(
    stories: Sequence[Probe], greedy: Probe, defaults: Probe, fpr: float, active: str, demand_active: bool
) -> Outcome:
    """An endpoint with no mark passes with probability `fpr` at most."""
    mark = _strength(stories, fpr)
    faults, notes = [] if mark == "on" else [_CAUSES[mark]], []
    if defaults.reply.refusal is not None:
        faults.append(f"a request with the server's defaults is refused ({defaults.reply.refusal})")
    elif _passed_unmarked(defaults, greedy):
        faults.append("the server's defaults are greedy, so a request with no temperature goes unmarked")
    elif _lacks_mark(defaults.visible):
        notes.append(
            "No mark showed under the server's defaults: raise its temperature, or set PASA_LIFT_TO."
        )
    if greedy.reply.refusal is None and not shows_mark(greedy.visible) and greedy.reply.outcome != "lifted":
        notes.append("Greedy requests pass unmarked.")
    if other := _keys_in_use([*stories, greedy, defaults]) - {active}:
        stale = f"the server marks with key {min(other)}: restart it or update its keyring, to use {active}"
        if demand_active:
            faults.append(stale)
        else:
            notes.append(f"T{stale[1:]}.")
    count = f"{sum(shows_mark(probe.visible) for probe in stories)} of {len(stories)} answers show the mark"
    summary = f"FAIL: {count}: {'; '.join(faults)}" if faults else f"PASS: {count}"
    return Outcome(not faults, mark, summary, tuple(notes))


def _strength(stories: Sequence[Probe], fpr: float) -> str:
    """One strong answer proves that some replica marks. Testing the rest too catches one that does not."""
    visible = [probe.visible for probe in stories]
    missing = list(filter(_lacks_mark, visible))
    if any(shows_mark(result, fpr / len(stories)) for result in visible):
        return "on" if not missing else "weak" if _faint_together(missing) else "partial"
    if _faint_together(visible):
        return "weak"
    if any(shows_mark(probe.reasoning, fpr / len(stories)) for probe in stories):
        return "hidden"
    return "none" if missing else "unknown"


def _lacks_mark(result: Result | None) -> bool:
    return result is not None and result.tokens >= LONG_ENOUGH and not shows_mark(result)


def _faint_together(results: Sequence[Result | None]) -> bool:
    """Fisher's method. Answers under one key are not quite independent, so it only words a failure."""
    logs = [each.log10_p * math.log(10) for each in results if each and each.log10_p is not None]
    return bool(logs) and gammaincc(len(logs), -sum(logs)) <= EACH_AT


def _passed_unmarked(defaults: Probe, greedy: Probe) -> bool:
    """With no front door to say so, it shows in a sampled answer that is the greedy one, word for word."""
    if defaults.reply.outcome is not None:
        return defaults.reply.outcome in ("exempt", "would_refuse")
    return defaults.reply.answer == greedy.reply.answer and _lacks_mark(defaults.visible)


def _keys_in_use(probes: Sequence[Probe]) -> set[str]:
    found = {probe.visible.key_id for probe in probes if probe.visible and probe.visible.marked}
    return {key_id for key_id in found | {probe.reply.key_id for probe in probes} if key_id}
