"""Standard AES-256 (FIPS 197) for the keyed values, held by tests to the `cryptography` library's output.

A block is four little-endian words, as in the specification. Rounds use one lookup table and rotations.
"""

from functools import cache

import numpy as np
import triton
import triton.language as tl
from numpy.typing import NDArray

ROUND_KEY_WORDS = 60


def _times_two(byte: int) -> int:
    return (byte << 1 ^ (0x11B if byte & 0x80 else 0)) & 0xFF


@cache
def _substitution_box() -> list[int]:
    """Each byte's inverse in GF(2^8), through the standard's affine map. 3 generates the field."""
    powers = [1]
    while len(powers) < 255:
        powers.append(powers[-1] ^ _times_two(powers[-1]))
    box = [0x63] * 256
    for exponent, byte in enumerate(powers):
        doubled = powers[-exponent] * 0x101
        for shift in (8, 7, 6, 5, 4):
            box[byte] ^= doubled >> shift & 0xFF
    return box


def lookup_table() -> NDArray[np.int32]:
    """SubBytes and MixColumns for a column's first byte. Byte 1 of an entry is the plain substitution."""
    words = [_times_two(s) | s << 8 | s << 16 | (_times_two(s) ^ s) << 24 for s in _substitution_box()]
    return np.array(words, np.uint32).view(np.int32)


def round_keys(key: bytes) -> list[int]:
    box = bytes(_substitution_box())
    words = [int.from_bytes(key[start : start + 4], "little") for start in range(0, 32, 4)]
    for place in range(8, ROUND_KEY_WORDS):
        word = words[-1]
        if place % 4 == 0:
            word = int.from_bytes(word.to_bytes(4, "little").translate(box), "little")
        if place % 8 == 0:
            word = ((word >> 8 | word << 24) & 0xFFFFFFFF) ^ 1 << place // 8 - 1
        words.append(words[place - 8] ^ word)
    return words


@triton.jit
def _look_up(table: tl.tensor, word: tl.tensor, shift: tl.constexpr) -> tl.tensor:
    return tl.load(table + ((word >> shift) & 255).to(tl.int32)).to(tl.uint32)


@triton.jit
def _column(
    table: tl.tensor,
    key: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    c: tl.tensor,
    d: tl.tensor,
    last: tl.constexpr,
) -> tl.tensor:
    """One word of a round's output. It takes byte 0 of `a`, byte 1 of `b`, and so on, which is ShiftRows."""
    w, x, y, z = _look_up(table, a, 0), _look_up(table, b, 8), _look_up(table, c, 16), _look_up(table, d, 24)
    if last:
        mixed = (w >> 8 & 0xFF) | (x & 0xFF00) | (y & 0xFF0000) | (z >> 8 << 24)
    else:
        mixed = w ^ (x << 8 | x >> 24) ^ (y << 16 | y >> 16) ^ (z << 24 | z >> 8)
    return mixed ^ tl.load(key).to(tl.uint32)


@triton.jit
def _round(
    table: tl.tensor,
    key: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    c: tl.tensor,
    d: tl.tensor,
    last: tl.constexpr,
) -> tuple:
    return (
        _column(table, key, a, b, c, d, last),
        _column(table, key + 1, b, c, d, a, last),
        _column(table, key + 2, c, d, a, b, last),
        _column(table, key + 3, d, a, b, c, last),
    )


@triton.jit
def keyed_values(
    table: tl.tensor, keys: tl.tensor, lane: tl.tensor, a: tl.tensor, b: tl.tensor, c: tl.tensor, d: tl.tensor
) -> tl.tensor:
    """`layout.lane_values`: the 16-bit value in `lane` of each clock named by the words `a` to `d`.

    The words are int64 vectors of one length, and `keys` points at the round keys.
    """
    a = (a ^ tl.load(keys)).to(tl.uint32)
    b = (b ^ tl.load(keys + 1)).to(tl.uint32)
    c = (c ^ tl.load(keys + 2)).to(tl.uint32)
    d = ((d + lane // 8 * 65536) ^ tl.load(keys + 3)).to(tl.uint32)
    for number in range(1, 14):
        a, b, c, d = _round(table, keys + 4 * number, a, b, c, d, False)
    a, b, c, d = _round(table, keys + 56, a, b, c, d, True)
    half = lane % 8
    word = tl.where(half < 2, a, tl.where(half < 4, b, tl.where(half < 6, c, d)))
    return tl.where(half % 2 == 0, word & 0xFFFF, word >> 16).to(tl.int32)
