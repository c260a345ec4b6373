"""The last link of llama.cpp's sampler chain."""

import ctypes
from collections.abc import Sequence
from typing import Any

import llama_cpp
import numpy as np

from pasa.engines import metrics
from pasa.engines.driver import Admission
from pasa.engines.sampling import candidates
from pasa.errors import MarkingError
from pasa.schemes.protocol import Marker

_TOKEN_DATA = np.dtype(llama_cpp.llama_token_data)


class _LastLink:
    """Runs after the chain's own draw, on the candidates that it drew from, and overrules it.

    That draw stays, because llama.cpp aborts the process if a chain selects nothing. ctypes would swallow an
    exception raised here, so it is kept as the outcome.
    """

    marker: Marker

    def __init__(self) -> None:
        self.history: Sequence[int] = ()
        self.outcome: int | BaseException | None = None

    def __call__(self, pointer: Any) -> None:
        try:
            array = pointer.contents
            start = ctypes.addressof(array.data.contents)
            data = np.frombuffer(ctypes.string_at(start, array.size * _TOKEN_DATA.itemsize), _TOKEN_DATA)
            tokens = data["id"].astype(np.int64)
            token = self.marker.choose(self.history, *candidates(data["logit"].copy(), tokens))
            array.selected = int((tokens == token).argmax())
            self.outcome = token
        except BaseException as error:
            self.outcome = error


class MarkedSampler:
    """Stands in for the chain of one response. `llama` is a weak proxy, since it owns this object."""

    def __init__(self, chain: Any, llama: Any, admission: Admission) -> None:
        self._chain, self._llama, self._admission, self._link = chain, llama, admission, _LastLink()
        self._prompt_length: int | None = None
        chain.add_custom(self._link)

    @property
    def evidence(self) -> float:
        return 0.0 if self._prompt_length is None else self._link.marker.evidence

    def chose(self, token: int) -> bool:
        """Whether `token` is the marker's latest choice. Each choice vouches for one token."""
        outcome, self._link.outcome = self._link.outcome, None
        return outcome == token

    def sample(self, context: Any, idx: int = -1) -> int:
        """`idx` counts back from the last token evaluated; it is below -1 while a draft is verified."""
        end = self._llama.n_tokens + idx + 1
        link = self._link
        if self._prompt_length is None or end < self._prompt_length:
            self._prompt_length = end
            # With the chain's seed, a marked answer repeats exactly when a plain one would.
            nonce = self._admission.nonce(self._chain.get_seed(), self._llama.input_ids[:end])
            link.marker = self._admission.marker(nonce)
        link.history, link.outcome = self._llama.input_ids[self._prompt_length : end], None
        token = self._chain.sample(context, idx)
        if token == link.outcome:
            return token
        metrics.count_failure()
        if isinstance(link.outcome, BaseException):
            raise link.outcome
        raise MarkingError("llama.cpp did not take the marked token, so the answer was stopped: try again")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._chain, name)
