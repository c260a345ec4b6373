"""Unkeyed noise that is addressed by a counter, so that every device and every rank draws the same.

It is SplitMix64. Nothing secret depends on it: the keyed values come from AES. An answer's nonce names a
stream, and a draw's counter is its step, followed by 24 bits that say what it is for.
"""

import numpy as np
import torch
from numpy.typing import NDArray

from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.layered.layout import VALUES
from pasa.schemes.marking import seeded_nonce

Words = NDArray[np.uint64]

# SplitMix64's constants (Steele, Lea and Flood, 2014).
GOLDEN, FIRST_MIXER, SECOND_MIXER = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
STEP_SHIFT = 24
# What a draw is for. A bucket, a cluster or a token is added to the last three.
ROUNDING, REFILL, WORDING, MEANING, TOKEN = 0, 1, 256, 1 << 22, 2 << 22
# A float32 in (0, 1) is made from this many bits.
FRACTION_BITS = 23
# A rate is a whole number of these parts of the probability. See `whole_rates`.
PARTS = 2**20


def mix(words: Words) -> Words:
    words = words.copy()
    words ^= words >> 30
    words *= FIRST_MIXER
    words ^= words >> 27
    words *= SECOND_MIXER
    words ^= words >> 31
    return words


def step_seeds(nonces: Words, steps: Words) -> Words:
    """Where each answer's stream stands at the start of its step."""
    return mix(nonces) + (steps << STEP_SHIFT) * np.uint64(GOLDEN)


def draw(seeds: Words, purposes: Ints | int) -> Words:
    return mix(seeds + np.array(purposes, np.uint64, ndmin=1) * np.uint64(GOLDEN))


def exponential(bits: Words, values: Ints | None = None) -> Floats:
    """Exp(1) clocks. `values` fix their 16 leading bits, and noise makes them continuous."""
    leading = bits >> 48 if values is None else values
    fraction = ((bits & (2**FRACTION_BITS - 1)).astype(np.int32) + 0.5) / 2**FRACTION_BITS
    return (-np.log1p((leading + fraction) / -VALUES)).astype(np.float32)


def whole_rates(probabilities: Floats, tokens: Ints, offsets: NDArray[np.uint32]) -> Floats:
    """Each probability in whole parts, rounded up or down at random so that its mean is exact.

    Whole numbers can be summed in any order with the same result, and most of a long tail rounds to nothing
    and needs no further work. Each token's threshold is uniform, as a Weyl sequence from a random offset.
    """
    spread = tokens.astype(np.uint32) * np.uint32(GOLDEN >> 32)
    spread += offsets
    spread >>= 32 - FRACTION_BITS
    threshold = (spread.view(np.int32).astype(np.float32) + 0.5) * np.float32(2**-FRACTION_BITS)
    parts = probabilities * np.float32(PARTS)
    rates = np.floor(parts)
    rates += threshold < parts - rates
    return rates


def upload(array: NDArray[np.generic], device: torch.device) -> torch.Tensor:
    """A copy from pinned memory is queued behind the device's work. Any other would wait for it."""
    tensor = torch.from_numpy(array)
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)


def prompt_nonce(key: Key, seed: int, prompt: torch.Tensor) -> torch.Tensor:
    """What `seeded_nonce` is for, when the prompt is on a device and reading it would wait for that device.

    It is a multilinear hash whose multipliers follow from the key and the seed. The sum is then mixed, or
    prompts that differ in one token could fall into a few lanes.
    """
    secret = np.random.PCG64(seeded_nonce(key, seed, ())).random_raw(len(prompt) + 1)
    multipliers = upload(secret.view(np.int64), prompt.device)
    total = (multipliers[1:] * (prompt.long() + 1)).sum() + multipliers[0]
    return (total ^ total >> 30) * (FIRST_MIXER - 2**64) >> 20 & (2**44 - 1)
