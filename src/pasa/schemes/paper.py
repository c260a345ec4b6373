"""The scheme of the PASA paper (Ai and He, ICML 2026), with an exact p-value added."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Floats, Ints, draw
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.core.theory import auxiliary_distribution, cluster_distribution
from pasa.errors import UsageError
from pasa.schemes.marking import fresh_noise, race_evidence
from pasa.schemes.protocol import Passage, Score


@dataclass(frozen=True)
class PaperReading:
    """A text as the detector sees it. Rows after `clusters` leave out the unmarked first tokens.

    `direct` is the probability that a token's own cluster, and not the overflow, was the auxiliary value.
    """

    clusters: Ints
    auxiliary: Floats
    contexts: Ints
    context_index: Ints
    direct: Floats


@dataclass(frozen=True, eq=False)
class Paper:
    """`window` is the paper's w. Its K is the size of the map."""

    map: SemanticMap
    alpha: float = 0.4
    window: int = 3

    def __post_init__(self) -> None:
        if not (isinstance(self.alpha, float | int) and 0 < self.alpha < 1):
            raise UsageError(f"alpha must lie strictly between 0 and 1, not {self.alpha!r}")
        if not (isinstance(self.window, int) and 1 <= self.window <= 32):
            raise UsageError(f"window must be a whole number from 1 to 32, not {self.window!r}")
        if self.map.size < 2:
            raise UsageError("one cluster cannot carry a mark: use at least 2")
        if self.alpha * self.map.size < 0.1:
            raise UsageError("nearly every step would overflow and go unmarked: raise alpha or the clusters")

    @property
    def groups(self) -> Ints:
        return self.map.clusters

    def uniforms(self, key: Key, context: Ints) -> Floats:
        """Step G3: K + 1 keyed uniforms for the clusters of the last w tokens."""
        return key.uniforms("paper/auxiliary", context.astype("<u4").tobytes(), self.map.size + 1)

    def marker(self, key: Key, nonce: int, index: int = 0) -> "PaperMarker":
        return PaperMarker(self, key, nonce, index)

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> PaperReading:
        """Steps D0 to D2, short of the key. With no surrogate, the map's average masses stand in."""
        clusters = self.map.cluster_of(tokens)
        if masses is None or not len(clusters):
            cluster_mass = np.broadcast_to(self.map.mass, (len(clusters), self.map.size))
        else:
            cluster_mass = np.concatenate(list(masses))
        scored = np.arange(self.window, len(clusters))
        windows = clusters[scored[:, None] + np.arange(-self.window, 0)]
        contexts, context_index = np.unique(windows, axis=0, return_inverse=True)
        auxiliary = auxiliary_distribution(cluster_mass[scored].astype(np.float64), self.alpha)
        own_mass = cluster_mass[scored, clusters[scored]]
        return PaperReading(
            clusters,
            auxiliary,
            contexts,
            context_index.ravel(),
            self.alpha / np.maximum(own_mass, self.alpha),
        )

    def score(self, reading: PaperReading, key: Key, detail: bool = False) -> Score:
        """Step D3's hit count, and a test that is exactly standard normal over the key.

        Contexts recur, so hits are dependent and a binomial test would be wrong. Instead each keyed uniform
        becomes a normal value n, whose weight a is how much the text raised the probability that it won.
        The weights do not depend on the key, so sum(a * n) / norm(a) is N(0, 1) for any text and surrogate.
        """
        from scipy.special import log_ndtr, ndtri  # slow to import, and the default scheme needs none of it

        length = len(reading.clusters)
        hits, evidence = np.zeros(length, bool), np.zeros(length)
        if length <= self.window:
            return Score(0.0, 0.0, evidence=evidence, hits=hits)
        clusters = reading.clusters[self.window :]
        uniforms = np.stack([self.uniforms(key, context) for context in reading.contexts])
        hits[self.window :] = _gumbel_max(reading.auxiliary, uniforms[reading.context_index]) == clusters

        lift = -reading.auxiliary
        lift[np.arange(len(clusters)), clusters] += reading.direct
        lift[:, -1] += 1 - reading.direct
        weights = np.zeros_like(uniforms)
        np.add.at(weights, reading.context_index, lift)
        norm = float(np.linalg.norm(weights))
        if norm < 1e-9:
            return Score(0.0, float(hits.mean()), evidence=evidence, hits=hits)
        evidence[self.window :] = (lift * ndtri(uniforms)[reading.context_index]).sum(axis=1) / norm
        log_p = float(log_ndtr(-evidence.sum()))
        hit_rate = float(hits[self.window :].mean())
        return Score(log_p, hit_rate, (Passage(0, length, log_p),), evidence=evidence, hits=hits)


class PaperMarker:
    """Steps G1 to G4. The choice depends on the history alone, so a rewind touches only the evidence."""

    def __init__(self, scheme: Paper, key: Key, nonce: int, index: int) -> None:
        self._scheme, self._key, self._nonce, self._index = scheme, key, nonce, index
        self._gains: list[tuple[int, bytes, float]] = []

    @property
    def evidence(self) -> float:
        """A keyed value counts once, however often it wins."""
        best: dict[bytes, float] = {}
        for _, value, gain in self._gains:
            best[value] = max(gain, best.get(value, 0.0))
        return sum(best.values())

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        scheme, position = self._scheme, len(history)
        while self._gains and self._gains[-1][0] >= position:
            self._gains.pop()
        fresh = fresh_noise(self._nonce, self._index, position)
        context = scheme.map.cluster_of(history[-scheme.window :])
        clusters = scheme.map.cluster_of(tokens)
        if position < scheme.window:
            return int(tokens[draw(probabilities, fresh.random())])

        cluster_mass = np.bincount(clusters, probabilities, scheme.map.size).astype(np.float64)  # G1
        auxiliary_mass = auxiliary_distribution(cluster_mass, scheme.alpha)  # G2
        auxiliary = int(_gumbel_max(auxiliary_mass, scheme.uniforms(self._key, context)))  # G3
        cluster = draw(cluster_distribution(cluster_mass, scheme.alpha, auxiliary), fresh.random())  # G4
        inside = np.flatnonzero(clusters == cluster)

        value = np.append(context, auxiliary).tobytes()
        self._gains.append((position, value, race_evidence(cluster_mass[cluster])))
        return int(tokens[inside[draw(probabilities[inside], fresh.random())]])


def _gumbel_max(distribution: Floats, uniforms: Floats) -> Ints:
    """argmax(log P + Gumbel noise) along the last axis, in a form that needs no log of zero."""
    return np.argmax(distribution / -np.log(uniforms), axis=-1)
