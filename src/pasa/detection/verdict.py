"""Score the samples of one text under the keys that are tried, and draw one verdict from them.

The false-alarm rate is a budget. It is divided among sections, views and keys before any is scored, and each
p-value is divided by its share. The smallest of them is then a valid p-value for the whole search.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pasa.detection.candidates import Attempt, Candidates
from pasa.detection.extents import total_length, union
from pasa.detection.samples import MIN_TOKENS, Sample
from pasa.detection.spans import Places, joined
from pasa.profiles.profile import Profile
from pasa.results import Extent, Match, Mode, Result, Span, TokenDetail


@dataclass(frozen=True)
class Finding:
    """What is kept of the best test of one section under one profile. It holds none of the text.

    `log_p` is corrected for the whole search, and may be above 0.
    """

    log_p: float
    statistic: float
    key_id: str
    tenant: str | None
    mode: Mode
    tokens: int
    hits: int | None
    match: Match | None = None
    spans: Sequence[Span] = ()
    detail: Sequence[TokenDetail] = ()

    @property
    def rank(self) -> tuple[float, float]:
        return self.log_p, -self.statistic


@dataclass(frozen=True)
class Request:
    """What is asked of every text in a call. `candidates` has the keys to try for each profile."""

    candidates: Mapping[Profile, Candidates]
    fpr: float
    locate: bool = True
    detail: bool = False


class Tally:
    """Takes the samples of one text in any order."""

    def __init__(self, text: str, request: Request) -> None:
        self._text, self._request = text, request
        # For each profile, by the start of the section.
        self._findings: dict[Profile, dict[int, Finding]] = {}
        self._disguises: dict[str, None] = {}
        self._excluded: list[Extent] = []
        self._untested_tokens = 0

    def add(self, sample: Sample) -> None:
        section, view = sample.source.section, sample.source.view
        if view.disguises:
            self._disguises = self._disguises | dict.fromkeys(view.disguises)
        self._excluded += (
            Extent(section.start + e.start, section.start + e.end) for e in sample.source.excluded
        )
        if sample.reading is None:
            self._untested_tokens = max(self._untested_tokens, sample.own_tokens)
            return
        attempt = self._request.candidates[sample.profile].best(sample.reading, section.share * view.share)
        findings = self._findings.setdefault(sample.profile, {})
        if section.start not in findings or attempt.rank < findings[section.start].rank:
            findings[section.start] = self._finding(sample, attempt)

    def best(self) -> tuple[Profile, Finding] | None:
        tested = (
            (profile, each) for profile, findings in self._findings.items() for each in findings.values()
        )
        return min(tested, key=lambda pair: pair[1].rank, default=None)

    def result(self) -> Result:
        excluded, fpr = tuple(union(self._excluded)), self._request.fpr
        if (winner := self.best()) is None:
            return self._too_little_text(excluded)
        profile, best = winner
        findings = [finding for _, finding in sorted(self._findings[profile].items())]
        marked = _p_value(best.log_p) <= fpr
        same_key = [each for each in findings if (each.key_id, each.tenant) == (best.key_id, best.tenant)]
        spans = joined((span for each in same_key for span in each.spans), excluded)
        tested_length = len(self._text) - total_length(excluded)
        return Result(
            verdict="marked" if marked else "not_found",
            reason=reason_for(marked, fpr),
            p_value=_p_value(best.log_p),
            log10_p=min(best.log_p, 0.0) / math.log(10),
            tokens=sum(each.tokens for each in findings),
            match=best.match,
            spans=spans,
            profile=profile.name,
            key_id=best.key_id,
            hits=None if best.hits is None else sum(each.hits or 0 for each in findings),
            disguises=tuple(self._disguises),
            detail=tuple(token for each in findings for token in each.detail),
            marked_share=total_length(spans) / tested_length if self._request.locate else None,
            excluded=excluded,
            tenant=best.tenant if marked else None,
            key_state=profile.life(best.key_id).state,
            mode=best.mode,
        )

    def _finding(self, sample: Sample, attempt: Attempt) -> Finding:
        request, score = self._request, attempt.score
        locate = request.locate and _p_value(attempt.log_p) <= request.fpr
        spans, detail = [], []
        if locate or request.detail:
            score, places = score.explain() if score.explain else score, Places(sample)
            spans = places.spans(score, attempt.penalty) if locate else []
            detail = places.detail(score) if request.detail else []
        return Finding(
            log_p=attempt.log_p,
            statistic=score.statistic,
            key_id=attempt.key_id,
            tenant=attempt.tenant,
            mode=sample.mode,
            tokens=sample.own_tokens,
            hits=None if score.hits is None else int(score.hits[: sample.own_tokens].sum()),
            match=score.match if locate else None,
            spans=spans,
            detail=detail,
        )

    def _too_little_text(self, excluded: tuple[Extent, ...]) -> Result:
        tokens, profile = self._untested_tokens, next(iter(self._request.candidates))
        counted = f"{tokens} token{'' if tokens == 1 else 's'}{' after exclusions' if excluded else ''}"
        empty = not self._text or self._text.isspace()
        reason = "there is no text" if empty else f"{counted}; a test needs at least {MIN_TOKENS}"
        return Result("too_little_text", reason, tokens=tokens, profile=profile.name, excluded=excluded)


def reason_for(marked: bool, fpr: float) -> str:
    if marked:
        return f"the p-value is within the false-alarm rate of {fpr:g}"
    return f"the p-value is above the false-alarm rate of {fpr:g}; this does not show who wrote the text"


def _p_value(log_p: float) -> float:
    return max(math.exp(min(log_p, 0.0)), sys.float_info.min)
