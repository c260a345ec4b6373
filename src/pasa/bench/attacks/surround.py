"""Edits that leave the marked passage whole, and put other text round it."""

from collections.abc import Sequence

from numpy.random import Generator

from pasa.bench.attacks.base import generator, sentence_spans, whole
from pasa.bench.interfaces import Resources, Sample
from pasa.errors import UsageError


def surround(sample: Sample, before: str, after: str = "") -> Sample:
    start, end = sample.span or (0, len(sample.text))
    text = before + joint(before, sample.text)
    shift = len(text)
    text += sample.text
    return Sample(text + joint(text, after) + after, sample.prompt, (start + shift, end + shift))


def joint(left: str, right: str) -> str:
    """A space, unless one is there or the right side goes on with punctuation."""
    needed = (
        left and right and not left[-1].isspace() and not right[0].isspace() and right[0] not in ".,;:!?)"
    )
    return " " if needed else ""


class PrependPrompt:
    models: tuple[str, ...] = ()

    def __init__(self, resources: Resources) -> None:
        """It takes no options."""

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        return [surround(sample, sample.prompt) for sample in samples]


class Paste:
    """Puts each passage between two sentences of `tokens` tokens of human text."""

    models: tuple[str, ...] = ()

    def __init__(self, resources: Resources, tokens: int = 1000) -> None:
        self.resources, self.tokens = resources, whole("tokens", tokens)

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        pasted = []
        for row, sample in enumerate(samples):
            rng = generator(seed, row)
            host = self._host(rng)
            places = [0, *(end for _, end in sentence_spans(host))]
            at = places[rng.integers(len(places))]
            pasted.append(surround(sample, host[:at], host[at:]))
        return pasted

    def _host(self, rng: Generator) -> str:
        """No document is used twice, since a detector discounts repeats and would face less text."""
        parts: list[str] = []
        missing = self.tokens
        for i in rng.permutation(len(self.resources.corpus)).tolist():
            part = ("\n\n" if parts else "") + self.resources.corpus[i].strip()
            offsets = self.resources.tokenizer.encode(part, add_special_tokens=False).offsets
            if len(offsets) >= missing:
                return "".join(parts) + part[: offsets[missing - 1][1]]
            parts.append(part)
            missing -= len(offsets)
        raise UsageError(
            f"paste needs {self.tokens} tokens of human text and the corpus has {self.tokens - missing}: "
            "lower its option tokens, or give more data"
        )
