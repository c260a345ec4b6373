"""What a surrogate expected of a text, reduced to what the weights need.

A clock's exposure is how long it has run: the probability of its tokens, summed over the steps so far. Say
that the surrogate gave the cluster of "storm" 0.01, 0.04 and 0.15 at three steps, and that "storm" came at
the third. Its meaning clock then had an exposure of 0.2. If only the third step followed "the", the wording
clock of "the storm" had 0.15.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints
from pasa.schemes.layered.layout import Names

# These three affect only power. They were chosen with the weights, on texts that no reported figure uses.
# Tokens. Exposure is summed this far back, since a passage may start anywhere in a text.
_HORIZON = 192
# A probability. It keeps the rivals of a step to 16 at most, and less likely ones say little.
_LEAST_RIVAL = 0.06
# Nats: the surprise of the token before, plus half that of the token after.
_SUSPECT_NATS = 4.0


@dataclass(frozen=True)
class Rivals:
    """One entry for each cluster that was likely at a position, in text order, with its probability there."""

    positions: Ints
    clusters: Ints
    mass: Floats


@dataclass(frozen=True)
class Forecast:
    """The first three have one entry for each token.

    The exposures are those of the token's two clocks. A token is `suspect` if its neighbours surprised the
    surrogate, as they do around an edit.
    """

    meaning_exposure: Floats
    wording_exposure: Floats
    suspect: Bools
    rivals: Rivals


def forecast(clusters: Ints, contexts: Names, masses: Iterable[Floats]) -> Forecast:
    """`clusters` is (tokens,) and `contexts` is (tokens, 3). `masses` yields (steps, map size) blocks."""
    context_ids = np.unique(contexts, axis=0, return_inverse=True)[1].ravel()
    meaning, wording, surprise = np.zeros((3, len(clusters)))
    start, rivals = 0, []
    for block in masses:
        steps = np.arange(start, start + len(block))[:, None]
        later = np.arange(start, min(start + len(block) + _HORIZON, len(clusters)))
        # (steps, later): what each step of this block added to the exposure of each token from there on.
        mass = block[:, clusters[later]] * ((steps <= later) & (later - steps <= _HORIZON))
        meaning[later] += mass.sum(axis=0)
        wording[later] += (mass * (context_ids[steps] == context_ids[later])).sum(axis=0)
        surprise[start : start + len(block)] = -np.log(mass.diagonal() + 1e-12)
        rows, likely = np.divmod(np.flatnonzero(block >= _LEAST_RIVAL), block.shape[1])
        rivals.append(Rivals(start + rows, likely, block[rows, likely]))
        start += len(block)
    around = np.pad(surprise, 1)
    return Forecast(
        meaning_exposure=meaning,
        wording_exposure=wording,
        suspect=around[:-2] + around[2:] / 2 > _SUSPECT_NATS,
        rivals=Rivals(
            positions=np.concatenate([each.positions for each in rivals]),
            clusters=np.concatenate([each.clusters for each in rivals]),
            mass=np.concatenate([each.mass for each in rivals]),
        ),
    )
