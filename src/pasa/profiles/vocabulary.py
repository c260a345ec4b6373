"""A tokenizer's vocabulary as words, whether it is byte-level BPE or SentencePiece."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from tokenizers import Tokenizer

from pasa.core.arrays import Bools, Floats, Ints

_ZIPF_OFFSET = 10
_ASCII_RANK, _OTHER_CHARACTER_RANK = 200, 3000
# A character that vocabularies do not merge with what follows it.
_ANCHOR = "\N{SECTION SIGN}"


@dataclass(frozen=True)
class Vocabulary:
    """Tokens that differ only in case or surrounding space share a form.

    A token with no text of its own (special, blank, or part of a character) has an empty form to itself.
    """

    forms: list[str]
    form_of: Ints
    fragment: Bools


@dataclass(frozen=True)
class TokenSpeller:
    """SentencePiece adds or drops a space at the start of a text, so everything is spelt after an anchor."""

    tokenizer: Tokenizer

    def texts(self, tokens: Sequence[int]) -> list[str]:
        """Each token's text, with its leading space if it has one."""
        [anchor] = self._encode([""])
        head, *texts = self.tokenizer.decode_batch([anchor, *([*anchor, token] for token in tokens)])
        return [text.removeprefix(head) for text in texts]

    def whole_tokens(self, texts: Sequence[str]) -> Ints:
        """The one token that spells each text, or -1."""
        return np.array([ids[0] if len(ids) == 1 else -1 for ids in self.tokens(texts)], np.int64)

    def tokens(self, texts: Sequence[str]) -> list[list[int]]:
        anchor, *rows = self._encode(["", *texts])
        return [row[len(anchor) :] for row in rows]

    def _encode(self, texts: Sequence[str]) -> list[list[int]]:
        found = self.tokenizer.encode_batch_fast([_ANCHOR + text for text in texts], add_special_tokens=False)
        return [encoding.ids for encoding in found]


def token_texts(tokenizer: Tokenizer) -> list[str]:
    """Each id's text; empty for special tokens and gaps."""
    size = max(tokenizer.get_vocab().values()) + 1
    return tokenizer.decode_batch([[token] for token in range(size)], skip_special_tokens=True)


def read_vocabulary(tokenizer: Tokenizer) -> Vocabulary:
    forms: list[str] = []
    numbers: dict[str, int] = {}
    form_of, fragment = [], []
    for text in token_texts(tokenizer):
        partial = "\N{REPLACEMENT CHARACTER}" in text
        form = "" if partial else text.strip().lower()
        if not form or form not in numbers:
            numbers[form] = len(forms)
            forms.append(form)
        form_of.append(numbers[form])
        fragment.append(partial or (len(form) == 1 and not form.isascii()))
    return Vocabulary(forms, np.array(form_of), np.array(fragment))


def guess_frequency(tokenizer: Tokenizer) -> Floats:
    """Each token's share of running text, by Zipf's law, with no model and no corpus.

    BPE learns its pieces in order of frequency, and a unigram model stores them in that order. The alphabet
    stands apart from it, so single characters take a rank by their kind.
    """
    texts = token_texts(tokenizer)
    added = tokenizer.get_added_tokens_decoder()
    ranks = np.full(len(texts), float(len(texts)))
    pieces = 0
    for token, text in enumerate(texts):
        if token in added:
            continue
        if text in (".", ",", "\n"):
            ranks[token] = 0
        elif len(text) == 1:
            ranks[token] = _ASCII_RANK if text.isascii() and text.isprintable() else _OTHER_CHARACTER_RANK
        elif text:
            ranks[token], pieces = pieces, pieces + 1
    weights = 1 / (ranks + _ZIPF_OFFSET)
    return (weights / weights.sum()).astype(np.float32)
