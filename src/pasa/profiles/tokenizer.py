"""A profile's tokenizer, with one interface under tokenizers 0.x and 1.x.

A base install gets 1.x, while transformers and the engines hold the library at 0.x. Version 1 encodes only
after `compile()`, takes its options with each call, and has no character offsets.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from tokenizers import Tokenizer

from pasa.core.arrays import Ints

_WORD = re.compile(rb"\S+")
_BYTE_TOKEN = re.compile(r"<0x([0-9A-F]{2})>")
# A byte-level vocabulary spells visible Latin-1 bytes as themselves, and the others from U+0100 up.
_INVISIBLE_BYTES = [*range(33), *range(127, 161), 173]
_BYTE_OF_LETTER = {256 + place: byte for place, byte in enumerate(_INVISIBLE_BYTES)}


def parse_tokenizer(content: bytes) -> Tokenizer:
    """From the content of a tokenizer.json."""
    return for_whole_texts(Tokenizer.from_str(content.decode()))


def for_whole_texts(tokenizer: Tokenizer) -> Tokenizer:
    """With no truncation or padding, and with "<|endoftext|>" in a text read as text."""
    if hasattr(tokenizer, "compile"):
        return cast(Tokenizer, _Version1(tokenizer))
    # Other threads may be using a tokenizer that was set up before.
    if not isinstance(tokenizer, _Version1) and not tokenizer.encode_special_tokens:
        tokenizer.no_truncation()
        tokenizer.no_padding()
        tokenizer.encode_special_tokens = True
    return tokenizer


class _Version1:
    """A tokenizer of 1.x behind the methods of 0.x that pasa uses."""

    def __init__(self, source: Any) -> None:
        source.truncation = source.padding = None
        self._compiled = compiled = source.compile()
        self._added = compiled.added_tokens
        self._byte_level = source.decoder is not None and b'"ByteLevel"' in source.decoder.__getstate__()
        self.to_str = source.to_str
        self.decode, self.get_vocab = compiled.decode, compiled.get_vocab
        self.get_vocab_size = compiled.get_vocab_size
        self.id_to_token, self.token_to_id = compiled.id_to_token, compiled.token_to_id

    def encode(self, text: str, add_special_tokens: bool = True) -> "_Encoding":
        return self.encode_batch([text], add_special_tokens)[0]

    def encode_batch(self, texts: Sequence[str], add_special_tokens: bool = True) -> list["_Encoding"]:
        found = self.encode_batch_fast(texts, add_special_tokens)
        return [_Encoding(self, text, encoding.ids) for text, encoding in zip(texts, found, strict=True)]

    def encode_batch_fast(self, texts: Sequence[str], add_special_tokens: bool = True) -> list[Any]:
        return self._compiled.encode_batch(
            texts, add_special_tokens=add_special_tokens, encode_special_tokens=True
        )

    def decode_batch(self, rows: Sequence[Sequence[int]], skip_special_tokens: bool = True) -> list[str]:
        return [self.decode(row, skip_special_tokens) for row in rows]

    def get_added_tokens_decoder(self) -> dict[int, Any]:
        return self._added

    def spelling(self, token: int) -> bytes:
        """The UTF-8 bytes that a token stands for."""
        piece = self.id_to_token(token)
        if token in self._added:
            return piece.encode()
        if self._byte_level:
            return piece.translate(_BYTE_OF_LETTER).encode("latin-1", "replace")
        if byte := _BYTE_TOKEN.fullmatch(piece):
            return bytes.fromhex(byte[1])
        return piece.replace("\N{LOWER ONE EIGHTH BLOCK}", " ").encode()


@dataclass(frozen=True)
class _Encoding:
    tokenizer: _Version1
    text: str
    ids: list[int]

    @property
    def offsets(self) -> list[tuple[int, int]]:
        """Each token's characters in the text. A token that holds part of a character covers all of it."""
        spellings = {token: self.tokenizer.spelling(token) for token in set(self.ids)}
        pieces = list(map(spellings.__getitem__, self.ids))
        original = self.text.encode()
        edges = _carry_over(np.cumsum([0, *map(len, pieces)]), b"".join(pieces), original)
        first_bytes = np.flatnonzero(np.frombuffer(original + b" ", np.uint8) & 0xC0 != 0x80)
        starts, ends = first_bytes.searchsorted(edges[:-1], "right") - 1, first_bytes.searchsorted(edges[1:])
        return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _carry_over(places: Ints, spelt: bytes, original: bytes) -> Ints:
    """Byte offsets in what the tokens spell, as offsets in the text that they came from.

    The two differ where the tokenizer put a space in front, normalised the text or met an unknown character.
    Words are then paired off, so that an error stays inside its word.
    """
    if spelt.endswith(original):
        return np.maximum(places - (len(spelt) - len(original)), 0)
    ours, theirs = (
        [0, *(edge for word in _WORD.finditer(text) for edge in word.span()), len(text)]
        for text in (spelt, original)
    )
    if len(ours) != len(theirs):
        ours, theirs = [0, len(spelt)], [0, len(original)]
    return np.interp(places, ours, theirs).round().astype(np.int64)
