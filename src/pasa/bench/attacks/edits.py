"""Edits that need no model."""

import re
from collections.abc import Sequence
from string import ascii_lowercase

from numpy.random import Generator

from pasa.bench.attacks.base import choose, generator, number, sentence_spans, splice, word_spans
from pasa.bench.interfaces import Resources, Sample
from pasa.errors import UsageError

LOOKALIKES = dict(
    zip(
        "aceijopsxyABCEHKMOPTX",
        "\u0430\u0441\u0435\u0456\u0458\u043e\u0440\u0455\u0445\u0443"
        "\u0410\u0412\u0421\u0415\u041d\u041a\u041c\u041e\u0420\u0422\u0425",
        strict=True,
    )
)


class Edit:
    """Applies `edit` to each text, with that text's own random stream."""

    models: tuple[str, ...] = ()
    default_rate = 0.1

    def __init__(self, resources: Resources, rate: float | None = None) -> None:
        self.rate = self.default_rate if rate is None else number("rate", rate)

    def edit(self, text: str, rng: Generator) -> str:
        raise NotImplementedError

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        return [Sample(self.edit(s.text, generator(seed, row)), s.prompt) for row, s in enumerate(samples)]


class Shuffle(Edit):
    """Moves the share `rate` of the sentences. Each takes another's place, so none stays by chance."""

    default_rate = 1.0

    def edit(self, text: str, rng: Generator) -> str:
        spans = sentence_spans(text)
        cycle = rng.permutation(choose(len(spans), self.rate, rng)).tolist()
        source = dict(zip(cycle, cycle[1:] + cycle[:1], strict=True))
        return splice(text, spans, [text[slice(*spans[source.get(i, i)])] for i in range(len(spans))])


class Delete(Edit):
    """Deletes the share `rate` of the words, or of the sentences."""

    def __init__(self, resources: Resources, rate: float | None = None, unit: str = "word") -> None:
        super().__init__(resources, rate)
        if unit not in ("word", "sentence"):
            raise UsageError(f"the attack option unit must be word or sentence, not {unit!r}")
        self.cut = word_spans if unit == "word" else sentence_spans

    def edit(self, text: str, rng: Generator) -> str:
        spans = self.cut(text)
        gone = set(choose(len(spans), self.rate, rng))
        parts: list[str] = []
        gap, done = "", 0
        for i, (start, end) in enumerate(spans):
            # Of the gaps round a deleted piece, keep the one with most line breaks.
            if (parts or i == 0) and (not gap or text.count("\n", done, start) > gap.count("\n")):
                gap = text[done:start]
            if i not in gone:
                parts += [gap, text[start:end]]
                gap = ""
            done = end
        return "".join(parts) + text[done:]


class Respell(Edit):
    """Changes the share `rate` of the matches of `pattern`."""

    pattern: re.Pattern[str]

    def respell(self, piece: str, rng: Generator) -> str:
        raise NotImplementedError

    def edit(self, text: str, rng: Generator) -> str:
        matches = list(self.pattern.finditer(text))
        chosen = [matches[i] for i in choose(len(matches), self.rate, rng)]
        return splice(
            text, [match.span() for match in chosen], [self.respell(match[0], rng) for match in chosen]
        )


class Typos(Respell):
    """One letter of a word is dropped, doubled, mistyped or swapped with the next."""

    pattern = re.compile(r"[^\W\d_]{2,}")

    def respell(self, piece: str, rng: Generator) -> str:
        at = int(rng.integers(len(piece)))
        head, letter, tail = piece[:at], piece[at], piece[at + 1 :]
        wrong = ascii_lowercase[rng.integers(26)]
        slips = [
            head + tail,
            head + letter * 2 + tail,
            head + wrong + tail,
            head + tail[:1] + letter + tail[1:],
        ]
        slips = [slip for slip in slips if slip != piece]
        return slips[rng.integers(len(slips))]


class Case(Respell):
    """A word goes into capitals, or out of them if it has no small letter."""

    pattern = re.compile(r"[^\W\d_]+")
    default_rate = 1.0

    def respell(self, piece: str, rng: Generator) -> str:
        return piece.lower() if piece.isupper() else piece.upper()


class Homoglyphs(Respell):
    """Latin letters give way to Cyrillic ones of the same shape. `rate` is a share of those that have one."""

    pattern = re.compile(f"[{''.join(LOOKALIKES)}]")

    def respell(self, piece: str, rng: Generator) -> str:
        return LOOKALIKES[piece]
