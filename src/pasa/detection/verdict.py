"""Turn the best score of a text into a result, in the text's own character offsets."""

import math
import sys
from dataclasses import dataclass

from pasa.core.arrays import Ints
from pasa.core.keys import Key
from pasa.detection.normalise import View
from pasa.profiles.profile import Profile
from pasa.results import Result, Span, TokenDetail
from pasa.schemes.protocol import Score

MIN_TOKENS = 20
# Neighbouring passages leave a few tokens between them where the lane changed.
_BRIDGED_TOKENS = 16


@dataclass(frozen=True)
class Attempt:
    """One view of a text under one key. `penalty` is the log of the correction for all other attempts."""

    profile: Profile
    key: Key
    view: View
    tokens: Ints
    score: Score
    penalty: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.score.log_p + self.penalty, -self.score.statistic


def too_little_text(text: str, tokens: int, profile: Profile) -> Result:
    reason = f"{tokens} tokens; a test needs at least {MIN_TOKENS}" if text.strip() else "there is no text"
    return Result("too_little_text", reason, tokens=tokens, profile=profile.name)


def reason_for(marked: bool, fpr: float) -> str:
    if marked:
        return f"the p-value is within the false-alarm rate of {fpr:g}"
    return f"the p-value is above the false-alarm rate of {fpr:g}; this does not show who wrote the text"


def conclude(attempt: Attempt, fpr: float, disguises: tuple[str, ...], detail: bool) -> Result:
    score = attempt.score
    log_p = min(score.log_p + attempt.penalty, 0.0)
    p_value = max(math.exp(log_p), sys.float_info.min)
    marked = p_value <= fpr
    offsets = _offsets(attempt) if marked or detail else []
    return Result(
        verdict="marked" if marked else "not_found",
        reason=reason_for(marked, fpr),
        p_value=p_value,
        log10_p=log_p / math.log(10),
        tokens=len(attempt.tokens),
        match=score.match if marked else None,
        spans=_spans(attempt, offsets, max(math.log(fpr), log_p)) if marked else (),
        profile=attempt.profile.name,
        key_id=attempt.key.id,
        hits=None if score.hits is None else int(score.hits.sum()),
        disguises=disguises,
        detail=_detail(attempt, offsets) if detail else (),
    )


def _offsets(attempt: Attempt) -> list[tuple[int, int]]:
    """Offsets slow the tokenizer, so they are taken only for the texts that need them."""
    return attempt.profile.tokenizer.encode(attempt.view.text, add_special_tokens=False).offsets


def _spans(attempt: Attempt, offsets: list[tuple[int, int]], log_level: float) -> tuple[Span, ...]:
    runs: list[list[int]] = []
    for passage in sorted(attempt.score.passages, key=lambda passage: passage.start):
        if passage.log_p + attempt.penalty > log_level:
            continue
        if runs and passage.start <= runs[-1][1] + _BRIDGED_TOKENS:
            runs[-1][1] = max(runs[-1][1], passage.end)
        else:
            runs.append([passage.start, passage.end])
    place = attempt.view.original_offset
    return tuple(Span(place(offsets[start][0]), place(offsets[end - 1][1])) for start, end in runs)


def _detail(attempt: Attempt, offsets: list[tuple[int, int]]) -> tuple[TokenDetail, ...]:
    score, place = attempt.score, attempt.view.original_offset
    clusters = attempt.profile.map.cluster_of(attempt.tokens).tolist()
    evidence = [0.0] * len(clusters) if score.evidence is None else score.evidence.tolist()
    hits = [None] * len(clusters) if score.hits is None else score.hits.tolist()
    return tuple(
        TokenDetail(place(start), place(end), cluster, gain, hit)
        for (start, end), cluster, gain, hit in zip(offsets, clusters, evidence, hits, strict=True)
    )
