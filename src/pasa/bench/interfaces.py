"""What the runner hands to schemes and attacks, and what it expects back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tokenizers import Tokenizer

from pasa.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Resources:
    """Schemes and attacks are built as `factory(resources, **options)`, which must load no model yet.

    `frequency` is each token's share of running text. `corpus` is human text that is never evaluated on.
    `lexicon` gives each token's class of spellings and synonyms, as `layered` has them, and may load a model.
    """

    tokenizer: Tokenizer
    frequency: Floats
    surrogate: str
    corpus: Sequence[str]
    cache: Path
    device: str | None = None
    lexicon: Callable[[], Ints] | None = None


@dataclass(frozen=True)
class Sample:
    """`span` is where the marked passage lies, when it is only a part of `text`."""

    text: str
    prompt: str = ""
    span: tuple[int, int] | None = None


class Attack(Protocol):
    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        """The edited samples, in order."""
