"""What a watermarking scheme provides. Engines, the detector and the benchmark know nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.keys import Key
from pasa.results import Match


class Marker(Protocol):
    """Samples one response."""

    @property
    def evidence(self) -> float:
        """Nats of evidence that the response holds so far, for a detector that knows the model."""

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        """Pick the next token from the final sampling distribution.

        `history` is this response's tokens so far, without the prompt. `tokens` are distinct candidate ids
        and `probabilities` sum to 1. A history no longer than at the last call is a rewind.
        """


@dataclass(frozen=True)
class Passage:
    """Tokens `start` to `end` (exclusive), with a log p-value corrected for the whole search.

    `sure` is the part of it that is beyond doubt, which may be empty. It is None if the scheme cannot tell.
    """

    start: int
    end: int
    log_p: float
    sure: range | None = None


@dataclass(frozen=True)
class Score:
    """One key's test of one token sequence. `log_p` is a natural log, valid over the choice of key.

    `statistic` is the scheme's own measure, larger for marked text. `passages` are in order and apart.
    `evidence` and `hits` have one entry for each token. Unless detail was asked for, a scheme may leave out
    all but the first two fields, and give `explain`, which returns the whole score.
    """

    log_p: float
    statistic: float
    passages: tuple[Passage, ...] = ()
    match: Match | None = None
    evidence: Floats | None = None
    hits: Bools | None = None
    explain: Callable[[], "Score"] | None = field(default=None, repr=False, compare=False)


class Scheme(Protocol):
    """A way to mark and its test, with parameters and map bound but no key."""

    @property
    def groups(self) -> Ints | None:
        """Each token's group, by which a surrogate's probabilities are summed; None if it takes none."""

    def marker(self, key: Key, nonce: int, index: int = 0) -> Marker:
        """Start a response. All unkeyed randomness comes from `nonce` (64 random bits) and `index`.

        Answers to one prompt share a nonce and count `index` up from 0.
        """

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> Any:
        """Do the part of detection that needs no key.

        `masses` yields blocks of consecutive rows, one row for each token: the surrogate's probability of
        each group just before that token. Without it, detection is model-free.
        """

    def score(self, reading: Any, key: Key, detail: bool = False) -> Score:
        """Test what `read` returned against one key."""


class TenantSearch(ABC):
    """A scheme that can test many tenants at once."""

    @abstractmethod
    def likeliest_tenant(self, reading: Any, key: Key, tenants: Sequence[str]) -> str:
        """The tenant of `key` that would score best, found more quickly than by scoring each."""
