"""Rewriting by a model that follows instructions."""

from collections.abc import Sequence

from pasa.bench.attacks.base import chunk_spans, in_batches, label, number, rewrite_spans, whole
from pasa.bench.interfaces import Resources, Sample

DEFAULT_MODEL = "HuggingFaceTB/SmolLM2-1.7B-Instruct"
# With the reply begun for it, a model adds no preamble of its own.
OPENING = "Here is the same paragraph in completely different words:\n\n"
GROWTH = 1.3


class Paraphrase:
    """Rewrites about `words` words at a time: given more, a small model summarises or copies."""

    default_instruction = (
        "Rewrite this paragraph in your own words. Change the wording and the structure of every sentence, "
        "but keep all the information."
    )

    def __init__(
        self,
        resources: Resources,
        model: str = DEFAULT_MODEL,
        words: int = 100,
        temperature: float = 0.7,
        instruction: str | None = None,
        batch_size: int = 32,
    ) -> None:
        self.device = resources.device
        self.models = (label("model", model),)
        self.words = whole("words", words)
        self.temperature = number("temperature", temperature, 0, 2)
        self.instruction = (
            self.default_instruction if instruction is None else label("instruction", instruction)
        )
        self.batch_size = whole("batch_size", batch_size)

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        return rewrite_spans(
            samples, lambda text: chunk_spans(text, self.words), lambda pieces: self._rewrite(pieces, seed)
        )

    def _rewrite(self, pieces: list[str], seed: int) -> list[str]:
        from pasa.bench.attacks.generation import writing

        with writing(self.models[0], self.device, seed) as writer:
            return in_batches(
                pieces,
                self.batch_size,
                writer.length,
                lambda batch: writer.answer(self.instruction, batch, self.temperature, GROWTH, OPENING),
            )


class Removal(Paraphrase):
    """The paper's "WM-removal", of which it says only that it paraphrases. Here the model is told the aim."""

    default_instruction = (
        "This paragraph has a watermark hidden in its choice of words. To remove it, rewrite the paragraph "
        "with different words in a different order, but keep all the information."
    )
