"""Put the mark on a `Llama` object.

Its `logits_processor=` hook runs first in the chain, before penalties, grammar and every cut. The only way to
run last is to wrap the method that builds the chain.
"""

import inspect
import weakref
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any, NoReturn

import llama_cpp

from pasa.engines import policy
from pasa.engines.fit import require_vocabulary
from pasa.engines.llama_cpp.sampler import MarkedSampler
from pasa.engines.policy import Obstacle, Policy
from pasa.errors import MarkingError
from pasa.profiles.profile import PathLike, Profile, as_profile
from pasa.schemes.protocol import Marker

# Set by the server for the request in hand.
opted_out = ContextVar("opted_out", default=False)


def mark(llama: llama_cpp.Llama, profile: Profile | PathLike) -> "Watermark":
    """From now on, everything that `llama` generates is marked, or else refused or counted by the policy."""
    return Watermark(llama, as_profile(profile), Policy.from_environment())


class Watermark:
    def __init__(self, llama: llama_cpp.Llama, profile: Profile, rules: Policy) -> None:
        require_vocabulary(profile, llama.model_path, _pieces(llama))
        self._profile, self._rules = profile, rules
        self._marker: Marker | None = None
        # A strong reference would form a cycle, and keep the weights in memory after `del llama`.
        self._llama, self._class = weakref.proxy(llama), type(llama)
        self._signature = inspect.signature(self._class._init_sampler)
        vars(llama).update(
            _sampler=None, _init_sampler=self._init_sampler, sample=self._sample, __getstate__=_refuse_copy
        )

    @property
    def evidence(self) -> float | None:
        """Nats of evidence in the latest answer; None if it passed unmarked, or there is none yet."""
        return None if self._marker is None else self._marker.evidence

    def _init_sampler(self, *args: Any, **kwargs: Any) -> Any:
        bound = self._signature.bind(self._llama, *args, **kwargs)
        bound.apply_defaults()
        self._marker = None
        exemption = self._rules.admit(obstacles(bound.arguments["temp"], bound.arguments))
        chain = self._class._init_sampler(*bound.args, **bound.kwargs)
        if exemption:
            return chain
        # With the chain's seed as its nonce, a marked answer repeats exactly when a plain one would.
        self._marker = self._profile.scheme.marker(self._profile.key, chain.get_seed())
        return MarkedSampler(chain, self._llama, self._marker)

    def _sample(self, *args: Any, **kwargs: Any) -> int:
        if self._llama._sampler is None:
            raise MarkingError(
                "`sample` alone starts afresh at each token, which leaves no mark: use `generate`"
            )
        return self._class.sample(self._llama, *args, **kwargs)

    def __repr__(self) -> str:
        return f"Watermark({self._profile.name!r})"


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
