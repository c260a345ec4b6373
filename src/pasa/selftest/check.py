"""What to ask, and what counts as proof."""

from collections.abc import Sequence
from dataclasses import dataclass

from pasa.results import Result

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


def prompt(number: int, raw: bool) -> str:
    subject = _SUBJECTS[number % len(_SUBJECTS)]
    if raw:
        return f"This is the long and surprising story of {subject}. It began when"
    return f"Write a long, surprising story about {subject}. Use unusual names and vivid details."


@dataclass(frozen=True)
class Outcome:
    passed: bool
    summary: str


def shows_mark(result: Result, level: float = EACH_AT) -> bool:
    return result.p_value is not None and result.p_value <= level


def judge(results: Sequence[Result], fpr: float) -> Outcome:
    """An endpoint with no mark passes with probability `fpr` at most.

    One strong answer proves that some replica marks. Testing the rest too catches one that does not.
    """
    shown = sum(map(shows_mark, results))
    missing = sum(result.tokens >= LONG_ENOUGH and not shows_mark(result) for result in results)
    proven = any(shows_mark(result, fpr / len(results)) for result in results)
    count = f"{shown} of {len(results)} answers show the mark"
    if proven and not missing:
        return Outcome(True, f"PASS: {count}")
    if proven:
        cause = "check that every replica marks, with this profile"
    elif missing and shown * 2 <= len(results):
        cause = "the mark is off, or the server has another profile or key"
    else:
        cause = "that is too little evidence, so raise --max-tokens or --temperature"
    return Outcome(False, f"FAIL: {count}: {cause}")
