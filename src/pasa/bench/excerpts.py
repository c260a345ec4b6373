"""Cutting texts to a number of tokens."""

from collections.abc import Sequence
from dataclasses import replace

from tokenizers import Tokenizer

from pasa.bench.interfaces import Resources, Sample
from pasa.errors import UsageError


def first_tokens(tokenizer: Tokenizer, text: str, count: int) -> str:
    offsets = tokenizer.encode(text, add_special_tokens=False).offsets
    return text if len(offsets) <= count else text[: offsets[count][0]]


def last_tokens(tokenizer: Tokenizer, text: str, count: int) -> str:
    offsets = tokenizer.encode(text, add_special_tokens=False).offsets
    return text if len(offsets) <= count else text[offsets[-count][0] :]


def of_length(tokenizer: Tokenizer, samples: Sequence[Sample], tokens: int, count: int) -> list[Sample]:
    """Up to `count` texts of `tokens` tokens, none sharing a source. Short ones are joined if need be."""
    long: list[Sample] = []
    short: list[tuple[Sample, int]] = []
    for sample in samples:
        if len(long) == count:
            break
        size = len(tokenizer.encode(sample.text, add_special_tokens=False))
        if size >= tokens:
            long.append(sample)
        else:
            short.append((sample, size))
    parts, total = [], 0
    for sample, size in short:
        parts.append(sample)
        total += size
        if total >= tokens:
            long.append(Sample("\n".join(part.text for part in parts), parts[0].prompt))
            parts, total = [], 0
    return [replace(sample, text=first_tokens(tokenizer, sample.text, tokens)) for sample in long[:count]]


class Excerpt:
    """An attack that keeps only the first or the last `tokens` tokens."""

    def __init__(self, resources: Resources, tokens: int = 100, end: str = "first") -> None:
        if not isinstance(tokens, int) or tokens < 1 or end not in ("first", "last"):
            raise UsageError('an excerpt needs a positive number of tokens, and end = "first" or "last"')
        self._tokenizer, self.tokens, self.end = resources.tokenizer, tokens, end

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        cut = first_tokens if self.end == "first" else last_tokens
        return [Sample(cut(self._tokenizer, sample.text, self.tokens), sample.prompt) for sample in samples]
