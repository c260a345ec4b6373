"""Put the mark on a `Llama` object.

Its `logits_processor=` hook runs first in the chain, before penalties, grammar and every cut. The only way to
run last is to wrap the method that builds the chain.
"""

import inspect
import weakref
from collections.abc import Generator, Mapping
from contextlib import closing
from contextvars import ContextVar
from typing import Any, NoReturn

import llama_cpp

from pasa.engines import metrics, policy
from pasa.engines.driver import Driver, KeySource
from pasa.engines.fit import require_vocabulary
from pasa.engines.llama_cpp.sampler import MarkedSampler
from pasa.engines.policy import Obstacle, Policy
from pasa.engines.versions import warn_if_untested
from pasa.errors import MarkingError
from pasa.profiles.profile import PathLike, Profile, as_profile

# Set by the server for the request in hand.
opted_out = ContextVar("opted_out", default=False)

_TESTED = "0.3.38"
_SETTINGS = {"temp", "top_k", "top_p", "min_p", "typical_p", "mirostat_mode"}
_CHANGED = (
    f"llama-cpp-python no longer builds its sampler where pasa puts the mark: install version {_TESTED}"
)


def mark(llama: llama_cpp.Llama, profile: Profile | PathLike, *, tenant: str | None = None) -> "Watermark":
    """From now on, everything that `llama` generates is marked, or else refused or counted by the policy."""
    return Watermark(llama, as_profile(profile), Policy.from_environment(), tenant)


class Watermark:
    def __init__(
        self, llama: llama_cpp.Llama, keys: KeySource, rules: Policy, tenant: str | None = None
    ) -> None:
        warn_if_untested("llama-cpp-python", llama_cpp.__version__, _TESTED, _TESTED)
        self._driver = Driver(keys, rules, tenant)
        require_vocabulary(self._driver.profile, llama.model_path, _pieces(llama))
        # A strong reference would form a cycle, and keep the weights in memory after `del llama`.
        self._llama, self._reference, self._class = weakref.proxy(llama), weakref.ref(llama), type(llama)
        self._signature = inspect.signature(getattr(self._class, "_init_sampler", lambda: None))
        if not _SETTINGS.issubset(self._signature.parameters):
            raise MarkingError(_CHANGED)
        self._sampler: MarkedSampler | None = None
        self._exempt = False
        vars(llama).update(
            _sampler=None,
            _init_sampler=self._init_sampler,
            generate=self._generate,
            sample=self._sample,
            __getstate__=_refuse_copy,
        )

    @property
    def evidence(self) -> float | None:
        """Nats of evidence in the latest answer; None if it passed unmarked, or there is none yet."""
        return None if self._sampler is None else self._sampler.evidence

    def _init_sampler(self, *args: Any, **kwargs: Any) -> Any:
        bound = self._signature.bind(self._llama, *args, **kwargs)
        bound.apply_defaults()
        self._sampler, self._exempt = None, False
        admission = self._driver.admit(obstacles(bound.arguments["temp"], bound.arguments))
        chain = self._class._init_sampler(*bound.args, **bound.kwargs)
        if admission is None:
            self._exempt = True
            return chain
        self._sampler = MarkedSampler(chain, self._llama, admission)
        return self._sampler

    def _generate(self, *args: Any, **kwargs: Any) -> Generator[int, Any, None]:
        return self._checked(self._class.generate(self._reference(), *args, **kwargs))

    def _checked(self, stream: Generator[int, Any, None]) -> Generator[int, Any, None]:
        """Whatever becomes of the private hook, no token leaves that the marker did not choose."""
        self._sampler, self._exempt, sent = None, False, None
        with closing(stream):
            while True:
                try:
                    token = stream.send(sent)
                except StopIteration:
                    return
                if not (self._exempt or (self._sampler and self._sampler.chose(token))):
                    metrics.count_failure()
                    raise MarkingError(_CHANGED)
                sent = yield token

    def _sample(self, *args: Any, **kwargs: Any) -> int:
        if self._llama._sampler is None:
            raise MarkingError(
                "`sample` alone starts afresh at each token, which leaves no mark: use `generate`"
            )
        return self._class.sample(self._llama, *args, **kwargs)

    def __repr__(self) -> str:
        return f"Watermark({self._driver.profile.name!r})"


def obstacles(temperature: float, settings: Mapping[str, Any]) -> list[Obstacle]:
    """Follows the chain: a negative temperature samples with no cut, and mirostat replaces the cuts."""
    found = [policy.OPT_OUT] if opted_out.get() else []
    if temperature < 0:
        return found
    if temperature > 0 and settings["mirostat_mode"] in (1, 2):
        return [*found, policy.MIROSTAT]
    if settings.get("typical_p", 1.0) < 0.05:
        found.append(Obstacle("greedy", "so low a typical_p leaves no choice of token to mark: raise it"))
    return found + policy.greedy(temperature, settings["top_k"], settings["top_p"], settings["min_p"])


def _pieces(llama: llama_cpp.Llama) -> dict[int, str]:
    vocabulary = llama_cpp.llama_model_get_vocab(llama.model)
    return {
        token: llama_cpp.llama_vocab_get_text(vocabulary, token).decode(errors="replace")
        for token in range(llama.n_vocab())
    }


def _refuse_copy() -> NoReturn:
    raise MarkingError("a copy or pickle of this Llama would be unmarked: load another and `mark` it")
