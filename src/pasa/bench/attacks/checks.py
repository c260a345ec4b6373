"""Whether an edit left a fair text. A mark that is lost along with the meaning says nothing of robustness."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from pasa.bench.attacks.base import chunk_spans
from pasa.bench.attacks.edits import LOOKALIKES
from pasa.core.arrays import Floats

Embed = Callable[[list[str]], Floats]

DEFAULT_EMBEDDER = "sentence-transformers/all-MiniLM-L6-v2"
EMBEDDED_WORDS = 120
MIN_SIMILARITY = 0.5
MAX_STRETCH = 2.0
AS_READ = str.maketrans({twin: letter for letter, twin in LOOKALIKES.items()})


@dataclass(frozen=True)
class Check:
    """`changed` and `kept_*` are shares of the original. `fault` is None for a fair text."""

    similarity: float
    length_ratio: float
    changed: float
    kept_unigrams: float
    kept_bigrams: float
    kept_trigrams: float
    fault: str | None

    @property
    def garbage(self) -> bool:
        return self.fault is not None


def load_embedder(name: str = DEFAULT_EMBEDDER, device: str | None = None) -> Embed:
    from sentence_transformers import SentenceTransformer

    from pasa import models

    with models.loading(name):
        model = SentenceTransformer(name, device=str(models.pick_device(device)))
    return lambda texts: model.encode(texts, normalize_embeddings=True, show_progress_bar=False)


def check(before: Sequence[str], after: Sequence[str], embed: Embed) -> list[Check]:
    """Compare each text with its edit. For a pasted passage, give only the passage."""
    vectors = meanings([*before, *after], embed)
    return [
        compare(old, new, float(vectors[row] @ vectors[len(before) + row]))
        for row, (old, new) in enumerate(zip(before, after, strict=True))
    ]


def meanings(texts: list[str], embed: Embed) -> list[Floats]:
    """Unit vectors of whole texts. An embedder cuts off long input, so pieces are averaged."""
    read = [text.translate(AS_READ) for text in texts]
    pieces = [[text[a:b] for a, b in chunk_spans(text, EMBEDDED_WORDS)] or [""] for text in read]
    distinct = list(dict.fromkeys(piece for own in pieces for piece in own))
    vector = dict(zip(distinct, embed(distinct), strict=True)) if distinct else {}
    sums = [np.sum([len(piece) * vector[piece] for piece in own], axis=0) for own in pieces]
    return [total / max(np.linalg.norm(total), 1e-12) for total in sums]


def compare(before: str, after: str, similarity: float) -> Check:
    old, new = before.split(), after.split()
    matched = sum(
        block.size for block in SequenceMatcher(None, old, new, autojunk=False).get_matching_blocks()
    )
    return Check(
        similarity=similarity,
        length_ratio=len(new) / max(len(old), 1),
        changed=1 - matched / len(old) if old else 0.0,
        kept_unigrams=kept(old, new, 1),
        kept_bigrams=kept(old, new, 2),
        kept_trigrams=kept(old, new, 3),
        fault=find_fault(as_read(before), as_read(after), similarity),
    )


def as_read(text: str) -> list[str]:
    """The words that a reader sees, whatever their case, script or punctuation."""
    return re.findall(r"\w+", text.translate(AS_READ).casefold())


def ngrams(words: list[str], n: int) -> Counter[tuple[str, ...]]:
    return Counter(tuple(words[i : i + n]) for i in range(len(words) - n + 1))


def kept(old: list[str], new: list[str], n: int) -> float:
    """A text too short to hold an n-gram has lost none."""
    original = ngrams(old, n)
    return (original & ngrams(new, n)).total() / original.total() if original else 1.0


def variety(words: list[str]) -> float:
    trigrams = ngrams(words, 3)
    return len(trigrams) / trigrams.total() if trigrams else 1.0


def find_fault(old: list[str], new: list[str], similarity: float) -> str | None:
    faults = {
        "empty": not new,
        "too short": len(new) * MAX_STRETCH < len(old),
        "too long": len(new) > MAX_STRETCH * len(old),
        "repetitive": variety(new) < 0.6 * variety(old),
        # An embedder hardly notices word order.
        "scrambled": kept(old, new, 1) > 0.9 and kept(old, new, 2) < 0.2,
        "off topic": similarity < MIN_SIMILARITY,
    }
    return next((name for name, found in faults.items() if found), None)
