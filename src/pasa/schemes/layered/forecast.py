"""What a surrogate expected of a text, reduced to what the weights need.

A clock's exposure is how long it has run: the probability of its tokens, summed over the steps so far. Say
that the surrogate gave the cluster of "storm" 0.01, 0.04 and 0.15 at three steps, and that "storm" came at
the third. Its meaning clock then had an exposure of 0.2. If only the third step followed "the", the wording
clock of "the storm" had 0.15.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.schemes.layered.layout import Names

# These affect only power, and the weights are fitted to them.
# Tokens. Exposure is summed this far back, since a passage may start anywhere in a text.
_HORIZON = 256
# A probability. A step has about 20 rivals above it, and less likely ones say little.
_LEAST_RIVAL = 0.002
# Probabilities to this power are those at a temperature of 0.7, which is usual for chat.
SHARPNESS = 1.4


@dataclass(frozen=True)
class Rivals:
    """One entry for each cluster that was likely at a position, in text order, with its probability there."""

    positions: Ints
    clusters: Ints
    mass: Floats


@dataclass(frozen=True)
class Forecast:
    """All but `rivals` have a row for each token.

    `exposures` is (tokens, 2 layers, 2): that of its meaning and of its wording clock, as forecast and then
    sharpened. `chance` is its own cluster's probability, and `watched` that of each cluster that was asked
    about. Sharpened probabilities are divided by `sharp_total`.
    """

    exposures: Floats
    chance: Floats
    watched: Floats
    sharp_total: Floats
    rivals: Rivals


def forecast(clusters: Ints, contexts: Names, watched: Ints, masses: Iterable[Floats]) -> Forecast:
    """`clusters` is (tokens,), `contexts` (tokens, 3) and `watched` (tokens, any), of clusters.

    `masses` yields (steps, map size) blocks.
    """
    context_ids = np.unique(contexts, axis=0, return_inverse=True)[1].ravel()
    exposures, watched_mass = np.zeros((len(clusters), 2, 2)), np.zeros(watched.shape, np.float32)
    chance, sharp_total = np.zeros((2, len(clusters)))
    start, rivals = 0, []
    for block in masses:
        here = slice(start, start + len(block))
        rows, likely = np.divmod(np.flatnonzero(block >= _LEAST_RIVAL), block.shape[1])
        rivals.append(Rivals((start + rows).astype(np.int32), likely.astype(np.int32), block[rows, likely]))
        # The constant stands for the tail, which is all there is where the surrogate knows nothing.
        sharp_total[here] = np.bincount(rows, rivals[-1].mass ** SHARPNESS, len(block)) + 0.02
        watched_mass[here] = np.take_along_axis(block, watched[here], axis=1)

        steps = np.arange(here.start, here.stop)[:, None]
        later = np.arange(start, min(here.stop + _HORIZON, len(clusters)))
        # (steps, later): what each step of this block added to the exposure of each token from there on.
        mass = block[:, clusters[later]] * ((steps <= later) & (later - steps <= _HORIZON))
        same_context = context_ids[steps] == context_ids[later]
        for kind, added in enumerate([mass, mass**SHARPNESS / sharp_total[here, None]]):
            exposures[later, 0, kind] += added.sum(axis=0)
            exposures[later, 1, kind] += (added * same_context).sum(axis=0)
        chance[here], start = mass.diagonal(), here.stop
    joined = Rivals(
        *(np.concatenate(column) for column in zip(*(vars(r).values() for r in rivals), strict=True))
    )
    return Forecast(exposures, chance, watched_mass, sharp_total, joined)
