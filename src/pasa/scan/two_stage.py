"""Model-free detection, followed on request by the surrogate for borderline texts."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pasa.detection.detector import Detector
from pasa.detection.verdict import reason_for
from pasa.profiles.profile import Profile
from pasa.results import Result
from pasa.schemes.layered.screen import LAXEST_LEVEL, screened


class SurrogateResult(Result):
    """The result of a text that the surrogate read too."""


class TwoStageDetector:
    """With both stages, each test gets half of the false-alarm rate and every p-value is doubled.

    The result is then never below twice the smaller of the two p-values, whichever texts are sent on,
    so it is valid although the choice depends on the key.
    """

    def __init__(
        self,
        profiles: Sequence[Profile],
        fpr: float,
        surrogate_below: float | None,
        device: str | None = None,
        exclude: Sequence[str] = (),
        tenant: str | None = None,
    ) -> None:
        self._fpr, self._below = fpr, surrogate_below
        level = fpr if surrogate_below is None else fpr / 2
        first = profiles
        if max(fpr, surrogate_below or 0) <= LAXEST_LEVEL:
            first = [replace(profile, scheme=screened(profile.scheme)) for profile in profiles]
        self._fast = Detector(first, fast=True, fpr=level, exclude=exclude, tenant=tenant)
        if surrogate_below is not None:
            self._surrogate = Detector(profiles, fpr=level, device=device, exclude=exclude, tenant=tenant)

    def detect_many(
        self, texts: Sequence[str], *, prompts: object = None, detail: bool = False
    ) -> list[Result]:
        """A scan uses no prompts."""
        results = self._fast.detect_many(texts, detail=detail)
        if self._below is None:
            return results
        borderline = [
            item
            for item, result in enumerate(results)
            if result.verdict == "not_found" and _p_value(result) <= self._below
        ]
        second = self._surrogate.detect_many([texts[item] for item in borderline], detail=detail)
        for item, result in zip(borderline, second, strict=True):
            results[item] = SurrogateResult(**vars(min(results[item], result, key=_p_value)))
        return [self._doubled(result) for result in results]

    def _doubled(self, result: Result) -> Result:
        if result.p_value is None or result.log10_p is None:
            return result
        return replace(
            result,
            reason=reason_for(result.marked, self._fpr),
            p_value=min(2 * result.p_value, 1.0),
            log10_p=_doubled_log(result.log10_p),
            spans=tuple(replace(span, log10_p=_doubled_log(span.log10_p)) for span in result.spans),
        )


def _doubled_log(log10_p: float | None) -> float | None:
    return None if log10_p is None else min(log10_p + math.log10(2), 0.0)


def _p_value(result: Result) -> float:
    return 1.0 if result.p_value is None else result.p_value
