"""The functions of `kernels/noise.py`, under the same names, for use inside kernels."""

import triton
import triton.language as tl

from pasa.kernels import noise

ROUNDING = tl.constexpr(noise.ROUNDING)
REFILL = tl.constexpr(noise.REFILL)
WORDING = tl.constexpr(noise.WORDING)
MEANING = tl.constexpr(noise.MEANING)
TOKEN = tl.constexpr(noise.TOKEN)
PARTS = tl.constexpr(float(noise.PARTS))

_GOLDEN = tl.constexpr(noise.GOLDEN)
_GOLDEN_HALF = tl.constexpr(noise.GOLDEN >> 32)
_FIRST_MIXER = tl.constexpr(noise.FIRST_MIXER)
_SECOND_MIXER = tl.constexpr(noise.SECOND_MIXER)
_STEP_SHIFT = tl.constexpr(noise.STEP_SHIFT)
_FRACTION_MASK = tl.constexpr(2**noise.FRACTION_BITS - 1)
_FRACTION_SHIFT = tl.constexpr(32 - noise.FRACTION_BITS)
_FRACTION_UNIT = tl.constexpr(2.0**-noise.FRACTION_BITS)


@triton.jit
def mix(words: tl.tensor) -> tl.tensor:
    words = (words ^ (words >> 30)) * _FIRST_MIXER
    words = (words ^ (words >> 27)) * _SECOND_MIXER
    return words ^ (words >> 31)


@triton.jit
def step_seed(nonce: tl.tensor, step: tl.tensor) -> tl.tensor:
    return mix(nonce.to(tl.uint64)) + (step.to(tl.uint64) << _STEP_SHIFT) * _GOLDEN


@triton.jit
def draw(seed: tl.tensor, purposes: tl.tensor) -> tl.tensor:
    return mix(seed + tl.cast(purposes, tl.uint64) * _GOLDEN)


@triton.jit
def exponential(bits: tl.tensor, values: tl.tensor) -> tl.tensor:
    fraction = ((bits & _FRACTION_MASK).to(tl.float32) + 0.5) * _FRACTION_UNIT
    leading = values.to(tl.float32)
    # The small clocks are the ones that win, and 1 - x would round their digits away.
    x = (leading + fraction) / 65536.0
    series = x * (1.0 + x * (0.5 + x * (1.0 / 3.0 + x * 0.25)))
    return tl.where(leading < 1024.0, series, -tl.log((65535.0 - leading + (1.0 - fraction)) / 65536.0))


@triton.jit
def fresh_exponential(seed: tl.tensor, purposes: tl.tensor) -> tl.tensor:
    bits = draw(seed, purposes)
    return exponential(bits, bits >> 48)


@triton.jit
def whole_rates(probabilities: tl.tensor, tokens: tl.tensor, seed: tl.tensor) -> tl.tensor:
    spread = tokens.to(tl.uint32) * _GOLDEN_HALF + draw(seed, ROUNDING).to(tl.uint32)
    threshold = ((spread >> _FRACTION_SHIFT).to(tl.float32) + 0.5) * _FRACTION_UNIT
    parts = probabilities * PARTS
    whole = tl.floor(parts)
    return whole.to(tl.int32) + (threshold < parts - whole).to(tl.int32)
