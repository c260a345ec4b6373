"""A tokenizer's vocabulary as words, whether it is byte-level BPE or SentencePiece."""

from dataclasses import dataclass

import numpy as np
from tokenizers import Tokenizer

from pasa.core.arrays import Bools, Ints


@dataclass(frozen=True)
class Vocabulary:
    """Tokens that differ only in case or surrounding space share a form.

    A token with no text of its own (special, blank, or part of a character) has an empty form to itself.
    """

    forms: list[str]
    form_of: Ints
    fragment: Bools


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
