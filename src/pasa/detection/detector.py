"""The one detector behind the command line, the service and the scanner."""

import copy
import logging
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from pasa.detection import arguments
from pasa.detection.candidates import candidates
from pasa.detection.exclusions import Exclusions
from pasa.detection.samples import samples
from pasa.detection.shared import SharedPassages
from pasa.detection.verdict import Request, Tally
from pasa.errors import needs_extra
from pasa.profiles.profile import PathLike, Profile
from pasa.results import DEFAULT_FPR, Result

if TYPE_CHECKING:
    from pasa.detection.surrogate import Surrogate

_UNCHANGED: Any = object()


class Detector:
    """Finds the mark of any key of any of `profiles`. One detector can serve many threads.

    `fast` uses no model. `fpr` is the false-alarm rate at which the verdict is `marked`. `exclude` lists
    texts that are known not to be the author's. `tenant` tests that tenant alone. With `locate` off there are
    no spans, and so the time taken does not tell how strong a mark is.
    """

    def __init__(
        self,
        profiles: Profile | PathLike | Iterable[Profile | PathLike],
        *,
        fast: bool = False,
        fpr: float = DEFAULT_FPR,
        device: str | None = None,
        exclude: Iterable[str] = (),
        tenant: str | None = None,
        locate: bool = True,
    ) -> None:
        self.fpr = arguments.rate(fpr)
        self.profiles = arguments.profiles(profiles)
        self.fast = arguments.switch("fast", fast) or all(each.surrogate is None for each in self.profiles)
        for profile in self.profiles:
            if profile.markers_only:
                logging.getLogger("pasa").warning(
                    "the keyring of %s was exported for markers: text under earlier keys will not be found",
                    profile.name,
                )
        self._device = device
        self._surrogates: dict[str, Surrogate] = {}
        self._loading = threading.Lock()
        self._set_options(exclude, tenant, locate)

    def with_options(
        self,
        *,
        exclude: Iterable[str] = _UNCHANGED,
        tenant: str | None = _UNCHANGED,
        locate: bool = _UNCHANGED,
    ) -> Self:
        """A copy that differs in these, and shares the profiles and the loaded models."""
        other = copy.copy(self)
        other._set_options(exclude, tenant, locate)
        return other

    @property
    def exclude_sha256(self) -> tuple[str, ...]:
        return self._exclusions.sha256

    def surrogate_of(self, profile: Profile) -> str | None:
        """The model that reads texts for `profile`, or None if it is tested without one."""
        return None if self.fast or profile.scheme.groups is None else profile.surrogate

    def detect(self, text: str, *, prompt: str | None = None, detail: bool = False) -> Result:
        """`prompt`, if known, helps the surrogate and is not scored. `detail` adds each token's evidence."""
        return self.detect_many([text], prompts=[prompt], detail=detail)[0]

    def detect_many(
        self,
        texts: Iterable[str],
        *,
        prompts: Iterable[str | None] | None = None,
        detail: bool = False,
        shared: bool = False,
    ) -> list[Result]:
        """The same for a batch, in order. `shared` counts, for each span, the other texts that hold it."""
        batch, profiles = arguments.texts("texts", texts), self.profiles
        leads, shared = arguments.prompts(prompts, len(batch)), arguments.switch("shared", shared)
        request = Request(
            candidates(profiles, self.tenant), self.fpr, self.locate, arguments.switch("detail", detail)
        )
        tallies = [Tally(text, request) for text in batch]
        for sample in samples(batch, list(request.candidates), self._load_surrogate, leads, self._exclusions):
            tallies[sample.source.section.item].add(sample)
        results = [tally.result() for tally in tallies]
        if not shared:
            return results
        passages = SharedPassages()
        for text, result in zip(batch, results, strict=True):
            passages.add(text, result)
        return [passages.label(item, result) for item, result in enumerate(results)]

    def _set_options(self, exclude: Iterable[str], tenant: str | None, locate: bool) -> None:
        if exclude is not _UNCHANGED:
            self._exclusions = Exclusions(arguments.texts("exclude", () if exclude is None else exclude))
        if tenant is not _UNCHANGED:
            candidates(self.profiles, tenant)  # refuse an unknown tenant before any text is read
            self.tenant = tenant
        if locate is not _UNCHANGED:
            self.locate = arguments.switch("locate", locate)

    def _load_surrogate(self, profile: Profile) -> "Surrogate | None":
        if (name := self.surrogate_of(profile)) is None:
            return None
        with self._loading, needs_extra("transformers"):
            if name not in self._surrogates:
                from pasa.detection.surrogate import Surrogate

                self._surrogates[name] = Surrogate(name, profile.tokenizer, self._device)
            return self._surrogates[name]
