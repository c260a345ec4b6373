"""Translation into another language and back."""

import re
from collections.abc import Sequence

from pasa.bench.attacks.base import Span, chunk_spans, in_batches, label, rewrite_spans, sentence_spans, whole
from pasa.bench.interfaces import Resources, Sample

GROWTH = 2.5
MAX_WORDS = 60


def short_sentences(text: str) -> list[Span]:
    """Translation models drop what follows the first sentence or two."""
    return [
        (start + first, start + last)
        for start, end in sentence_spans(text)
        for first, last in chunk_spans(text[start:end], MAX_WORDS)
    ]


class Translate:
    """`model` translates into `language` and `back` out of it. Decoding is greedy."""

    def __init__(
        self,
        resources: Resources,
        model: str = "Helsinki-NLP/opus-mt-en-de",
        back: str | None = None,
        language: str = "German",
        source: str = "English",
        batch_size: int = 32,
    ) -> None:
        self.device = resources.device
        model, language, source = label("model", model), label("language", language), label("source", source)
        back = reverse_of(model) if back is None else label("back", back)
        self.legs = ((model, source, language), (back, language, source))
        self.models = tuple(dict.fromkeys((model, back)))
        self.batch_size = whole("batch_size", batch_size)

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        out, home = self.legs
        return rewrite_spans(
            samples, short_sentences, lambda pieces: self._leg(self._leg(pieces, *out), *home)
        )

    def _leg(self, pieces: list[str], model: str, source: str, target: str) -> list[str]:
        from pasa.bench.attacks.generation import writing

        with writing(model, self.device, 0) as writer:
            config = writer.model.config
            if config.model_type == "marian":
                instruction = ""
            elif config.is_encoder_decoder:
                instruction = f"translate {source} to {target}:"
            else:
                instruction = f"Translate this from {source} to {target}. Give only the translation."
            return in_batches(
                pieces,
                self.batch_size,
                writer.length,
                lambda batch: writer.answer(instruction, batch, 0, GROWTH),
            )


def reverse_of(model: str) -> str:
    """An opus-mt model knows one direction, and is named for it. Any other is taken to know both."""
    return re.sub(r"(opus-mt-(?:tc-big-)?)(\w+)-(\w+)$", r"\1\3-\2", model)
