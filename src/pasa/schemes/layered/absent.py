"""Clocks of words that are not in the text, and that may still tell of the mark.

One kind is a loser: a word that was likely and never came, so that its clock is large. The other is a word
that did come, and that a rewriter replaced, so that its clock is small. In "a violent gale", the surrogate
may have expected "storm", which is also near "gale" in meaning. The network weighs the two readings.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.schemes.layered.features import TextFeatures
from pasa.schemes.layered.forecast import SHARPNESS, Forecast
from pasa.schemes.layered.layout import BUCKETS, Layout, Names, is_wording, meaning_names, wording_names
from pasa.schemes.layered.lexicon import Lookup

# These four affect only power, and the weights are fitted to them.
# Nats by which a substitution becomes likelier, as the cosine between two words goes from 0 to 1.
_PULL = 7.0
# Probabilities: what any near word is granted, and how often a rewriter keeps a word.
_LEAST_CHANCE, _KEPT = 3e-4, 0.3
# A clock is scored if it has so much of a claim to be a replaced word's, or else so much exposure.
_LEAST_CLAIM, _LEAST_EXPOSURE = 0.04, 0.08
# Tokens. Clocks are gathered for one segment at a time, but never for fewer than this.
_SHORTEST_STRETCH = 64


@dataclass(frozen=True)
class Alternatives:
    """One entry for each other cluster that may have stood at a position, in text order.

    `tokens` stand for the clusters. `mass` is the surrogate's probability, `nearness` the cosine with the
    word that is there, and `claim` a rough chance that this was the original. `totals` has one entry for each
    position: the weight of all its alternatives, on the scale of a probability.
    """

    positions: Ints
    tokens: Ints
    mass: Floats
    nearness: Floats
    claim: Floats
    totals: Floats


@dataclass(frozen=True)
class Absent:
    """Some clocks. Each is placed where it has its best claim, and has a row of `features`."""

    positions: Ints
    names: Names
    features: Floats


def alternatives(
    layout: Layout, lookup: Lookup, tokens: Ints, near: Ints, expected: Forecast
) -> Alternatives:
    """The surrogate's rivals, and the neighbours in meaning. `near` is (tokens, a few), of tokens or -1."""
    rivals, (near_positions, slots) = expected.rivals, np.nonzero(near >= 0)
    positions = np.concatenate([near_positions, rivals.positions])
    others = np.concatenate([near[near_positions, slots], lookup.commonest_tokens[rivals.clusters]])
    mass = np.concatenate([expected.watched[near_positions, slots], rivals.mass])
    clusters = layout.map.cluster_of(others)
    chosen = np.unique(positions * layout.map.size + clusters, return_index=True)[1]
    chosen = chosen[clusters[chosen] != layout.map.cluster_of(tokens)[positions[chosen]]]
    positions, others, mass = positions[chosen], others[chosen], mass[chosen]

    directions, words, nearness = (
        lookup.lexicon.directions,
        lookup.words(tokens),
        np.zeros(len(mass), np.float32),
    )
    for start in range(0, len(mass), 2**14):  # a vector for every entry at once would be large
        part = slice(start, start + 2**14)
        pairs = directions[lookup.words(others[part])], directions[words[positions[part]]]
        nearness[part] = np.einsum("ij,ij->i", *pairs)
    weight = (mass + _LEAST_CHANCE) * np.exp(_PULL * (nearness - 1))
    totals = np.bincount(positions, weight, len(tokens)).astype(np.float64)
    claim = weight / (totals + _KEPT * expected.chance + 1e-4)[positions]
    return Alternatives(positions, others, mass, nearness, claim, totals)


def absent_clocks(
    layout: Layout, lookup: Lookup, tokens: Ints, others: Alternatives, expected: Forecast, text: TextFeatures
) -> Iterator[Absent]:
    """For one stretch of the text at a time. A clock may be among them though it is present elsewhere."""
    contexts, directions, step = (
        layout.contexts(tokens),
        lookup.lexicon.directions,
        max(layout.segment, _SHORTEST_STRETCH),
    )
    for start in range(0, len(tokens), step):
        own = tokens[start : start + step]
        part = slice(*others.positions.searchsorted([start, start + step]))
        positions, clusters = others.positions[part], layout.map.cluster_of(others.tokens[part])
        first_use = np.full(layout.map.size, len(tokens))
        np.minimum.at(first_use, layout.map.cluster_of(own), start + np.arange(len(own)))
        unspent = layout.rare[clusters] & (positions <= first_use[clusters])
        wording = wording_names(contexts[positions], clusters % BUCKETS)
        names = np.where(unspent[:, None], meaning_names(clusters), wording)

        # From entries to clocks. Sorted so, each clock's entries lie together, with its best one last.
        mass, claim = others.mass[part], others.claim[part]
        order = np.lexsort((claim + 0.05 * mass, *names.T))
        if not len(order):
            continue
        firsts = np.flatnonzero(np.r_[True, (names[order[1:]] != names[order[:-1]]).any(axis=1)])
        sharp = mass**SHARPNESS / expected.sharp_total[positions]
        sums = np.add.reduceat(np.column_stack([claim, mass, sharp, np.ones(len(mass))])[order], firsts)
        peaks = np.maximum.reduceat(np.column_stack([mass, others.nearness[part]])[order], firsts)
        kept = (sums[:, 0] > _LEAST_CLAIM) | (sums[:, 1] > _LEAST_EXPOSURE)
        best = order[np.r_[firsts[1:], len(order)] - 1][kept]

        places, stand_ins = positions[best], others.tokens[part][best]
        # (clocks, tokens of the stretch). Near words count for less the further off they stand.
        cosines = directions[lookup.words(stand_ins)] @ directions[lookup.words(own)].T
        distance = np.abs(places[:, None] - start - np.arange(len(own))) / 40
        columns = [
            is_wording(names[best]),
            np.log(np.column_stack([sums[kept], peaks[kept, 0], claim[best], mass[best]]) + 1e-4),
            peaks[kept, 1],
            others.nearness[part][best],
            cosines.max(axis=1),
            cosines.mean(axis=1),
            (cosines - distance).max(axis=1),
            lookup.traits(stand_ins),
            text.at(places),
        ]
        yield Absent(places, names[best], np.column_stack(columns).astype(np.float32))
