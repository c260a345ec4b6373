"""The one detector behind the command line, the service, the scanner and the benchmark."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pasa.core.arrays import Ints
from pasa.detection.normalise import View, views
from pasa.detection.tokens import tokenize
from pasa.detection.verdict import MIN_TOKENS, Attempt, conclude, too_little_text
from pasa.errors import UsageError, needs_extra
from pasa.profiles.profile import PathLike, Profile, as_profile
from pasa.results import DEFAULT_FPR, Result
from pasa.schemes.protocol import Scheme

if TYPE_CHECKING:
    from pasa.detection.surrogate import Surrogate


@dataclass(frozen=True)
class _Job:
    item: int
    view: View
    tokens: Ints


class Detector:
    """Finds the mark of any key of any of `profiles`. One detector can serve many threads.

    `fast` uses no model. `fpr` is the false-alarm rate at which the verdict is `marked`.
    """

    def __init__(
        self,
        profiles: Profile | PathLike | Sequence[Profile | PathLike],
        *,
        fast: bool = False,
        fpr: float = DEFAULT_FPR,
        device: str | None = None,
    ) -> None:
        if not 0 < fpr < 1:
            raise UsageError(f"the false-alarm rate must lie strictly between 0 and 1, not {fpr}")
        several = profiles if isinstance(profiles, Sequence) and not isinstance(profiles, str) else [profiles]
        self.profiles = tuple(as_profile(profile) for profile in several)
        if not self.profiles:
            raise UsageError("detection needs at least one profile")
        self.fast, self.fpr, self._device = fast, fpr, device
        self._surrogates: dict[str, Surrogate] = {}
        self._loading = threading.Lock()

    def detect(self, text: str, *, prompt: str | None = None, detail: bool = False) -> Result:
        """`prompt`, if known, helps the surrogate and is not scored. `detail` adds each token's evidence."""
        return self.detect_many([text], prompts=[prompt], detail=detail)[0]

    def detect_many(
        self, texts: Sequence[str], *, prompts: Sequence[str | None] | None = None, detail: bool = False
    ) -> list[Result]:
        """The same for a batch, in order."""
        if isinstance(texts, str) or not all(isinstance(text, str) for text in texts):
            raise UsageError("each text must be a str: decode bytes first, and pass a batch as a list")
        if prompts is not None and len(prompts) != len(texts):
            raise UsageError("give one prompt, or None, for each text")
        readable = [(item, view) for item, text in enumerate(texts) for view in views(text)]
        log_keys = math.log(sum(len(profile.keys) for profile in self.profiles))
        best: dict[int, Attempt] = {}
        longest = [0] * len(texts)
        for profile in self.profiles:
            jobs = []
            for (item, view), tokens in zip(
                readable, encode(profile, [v.text for _, v in readable]), strict=True
            ):
                longest[item] = max(longest[item], len(tokens))
                if len(tokens) >= MIN_TOKENS and not view.text.isspace():
                    jobs.append(_Job(item, view, tokens))
            for job, reading in self._read(profile, jobs, prompts):
                for key in profile.keys:
                    score = profile.scheme.score(reading, key, detail)
                    penalty = log_keys - math.log(job.view.share)
                    attempt = Attempt(profile, key, job.view, job.tokens, score, penalty)
                    if job.item not in best or attempt.rank < best[job.item].rank:
                        best[job.item] = attempt
        disguises: list[dict[str, None]] = [{} for _ in texts]
        for item, view in readable:
            disguises[item].update(dict.fromkeys(view.disguises))
        return [
            conclude(best[item], self.fpr, tuple(disguises[item]), detail)
            if item in best
            else too_little_text(text, longest[item], self.profiles[0])
            for item, text in enumerate(texts)
        ]

    def _read(
        self, profile: Profile, jobs: list[_Job], prompts: Sequence[str | None] | None
    ) -> Iterator[tuple[_Job, Any]]:
        surrogate, leads = None, None
        if jobs and not self.fast and profile.scheme.groups is not None:
            surrogate = self._surrogate(profile)
            if prompts is not None:
                leads = encode(profile, [views(prompts[job.item] or "")[0].text for job in jobs])
        for index, reading in read_all(profile.scheme, [job.tokens for job in jobs], surrogate, leads):
            yield jobs[index], reading

    def _surrogate(self, profile: Profile) -> "Surrogate":
        with self._loading, needs_extra("transformers"):
            if profile.surrogate not in self._surrogates:
                from pasa.detection.surrogate import Surrogate

                self._surrogates[profile.surrogate] = Surrogate(
                    profile.surrogate, profile.tokenizer, self._device
                )
            return self._surrogates[profile.surrogate]


def encode(profile: Profile, texts: list[str]) -> list[Ints]:
    return tokenize(profile.tokenizer, texts)


def read_all(
    scheme: Scheme,
    texts: Sequence[Ints],
    surrogate: "Surrogate | None" = None,
    prompts: Sequence[Ints | None] | None = None,
) -> Iterator[tuple[int, Any]]:
    """Each text's index and its key-free reading, in any order."""
    if surrogate is None or scheme.groups is None:
        yield from enumerate(scheme.read(tokens) for tokens in texts)
        return
    for index, masses in surrogate.replay(texts, scheme.groups, prompts):
        yield index, scheme.read(texts[index], masses)
