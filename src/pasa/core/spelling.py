"""Whether two vocabularies give the same ids to the same tokens, however each one spells them."""

from collections.abc import Mapping

# Byte-level BPE writes a printable byte as itself, and the others, in order, from U+0100 on.
_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_SHIFTED = sorted(set(range(0x100)).difference(_PRINTABLE))
_BYTE_OF = {0x100 + place: byte for place, byte in enumerate(_SHIFTED)}


def differing_ids(expected: Mapping[int, str], found: Mapping[int, str]) -> set[int]:
    """The ids of `expected` that stand for something else in `found`, or for nothing.

    Both map ids to pieces. Where `expected` is byte-level BPE ("Ġcat"), `found` may be plain text (" cat").
    Plain text cannot spell part of a character, so such tokens then go unchecked.
    """
    if _is_plain_text(expected, found):
        texts = {token: _text(piece) for token, piece in expected.items()}
        expected = {token: text for token, text in texts.items() if "\N{REPLACEMENT CHARACTER}" not in text}
    return {token for token, piece in expected.items() if found.get(token) != piece}


def _is_plain_text(expected: Mapping[int, str], found: Mapping[int, str]) -> bool:
    """Most of the words that byte-level BPE starts with its sign for a space start with a real one."""
    words = [token for token, piece in expected.items() if piece.startswith("\u0120")]
    return len(words) > 1 and 2 * sum(found.get(token, "").startswith(" ") for token in words) > len(words)


def _text(piece: str) -> str:
    return piece.translate(_BYTE_OF).encode("latin-1", "replace").decode(errors="replace")
