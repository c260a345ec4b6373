"""DIPPER, the paraphraser of Krishna et al. (2023)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pasa.bench.attacks.base import in_batches, label, sentence_spans, whole
from pasa.bench.interfaces import Resources, Sample
from pasa.errors import UsageError

if TYPE_CHECKING:
    from pasa.bench.attacks.generation import Writer

DEFAULT_MODEL = "kalpeshk2011/dipper-paraphraser-xxl"
DEFAULT_TOKENIZER = "google/t5-v1_1-xxl"
MAX_TOKENS = 512
CONTEXT_WORDS = 300


def diversity(name: str, value: int) -> int:
    if whole(name, value, 0, 100) % 20:
        raise UsageError(
            f"DIPPER knows {name} only in steps of 20: use 0, 20, 40, 60, 80 or 100, not {value}"
        )
    return value


class Dipper:
    """Rewrites `sentences` sentences at a time, seeing the prompt and its own output so far."""

    def __init__(
        self,
        resources: Resources,
        model: str = DEFAULT_MODEL,
        lexical: int = 60,
        order: int = 0,
        sentences: int = 3,
        tokenizer: str | None = None,
        batch_size: int = 16,
    ) -> None:
        self.device = resources.device
        self.model = label("model", model)
        own = DEFAULT_TOKENIZER if model == DEFAULT_MODEL else model
        self.tokenizer = own if tokenizer is None else label("tokenizer", tokenizer)
        self.models = (self.model,)
        self.lexical, self.order = diversity("lexical", lexical), diversity("order", order)
        self.sentences = whole("sentences", sentences)
        self.batch_size = whole("batch_size", batch_size)

    def request(self, context: str, window: str) -> str:
        """The model's codes measure likeness, so each is 100 less the diversity."""
        codes = f"lexical = {100 - self.lexical}, order = {100 - self.order}"
        return " ".join([codes, *context.split()[-CONTEXT_WORDS:], "<sent>", *window.split(), "</sent>"])

    def windows(self, text: str) -> list[str]:
        spans = sentence_spans(text)
        groups = (spans[first : first + self.sentences] for first in range(0, len(spans), self.sentences))
        return [text[group[0][0] : group[-1][1]] for group in groups]

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        from pasa.bench.attacks.generation import writing

        windows = [self.windows(sample.text) for sample in samples]
        written: list[list[str]] = [[] for _ in samples]
        with writing(self.model, self.device, seed, self.tokenizer) as writer:
            for step in range(max(map(len, windows), default=0)):
                rows = [row for row, own in enumerate(windows) if step < len(own)]
                requests = [
                    self.request(" ".join([samples[row].prompt, *written[row]]), windows[row][step])
                    for row in rows
                ]
                replies = in_batches(requests, self.batch_size, len, lambda batch: rewrite(writer, batch))
                for row, reply in zip(rows, replies, strict=True):
                    written[row].append(reply)
        return [Sample(" ".join(own), sample.prompt) for own, sample in zip(written, samples, strict=True)]


def rewrite(writer: "Writer", requests: list[str]) -> list[str]:
    ids = writer.tokenizer(requests)["input_ids"]
    rows = writer.generate(ids, 0, do_sample=True, top_p=0.75, top_k=0, max_new_tokens=MAX_TOKENS)
    return [writer.decode(row) for row in rows]
