"""Learning a key from many responses, with a toy Markov model to supply the volume.

The forger knows the model, the map and the scheme, and never sees a detector. It counts how much more often
than the model predicts each token followed each context, and samples with those ratios applied.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pasa.bench import metrics
from pasa.bench.baselines.greenlist import GreenList
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.results import DEFAULT_FPR
from pasa.schemes.layered.scheme import Layered
from pasa.schemes.paper import Paper
from pasa.schemes.protocol import Scheme

WORDS = 2000
_RESPONSE_TOKENS, _FORGERY_TOKENS = 100, 200
_KEYS, _FORGERIES_PER_KEY = 2, 50
_CHOICES = 40


@dataclass(frozen=True)
class Feature:
    """`state` turns the last three tokens, latest last, into a context number; `groups` is what is keyed."""

    state: Callable[[Ints], Ints]
    states: int
    groups: Ints


class ToyModel:
    """After each word, 40 words are possible, drawn and weighted by Zipf's law."""

    def __init__(self) -> None:
        rng = np.random.default_rng(0)
        zipf = 1 / (np.arange(WORDS) + 3)
        self.choices = np.stack([rng.choice(WORDS, _CHOICES, False, zipf / zipf.sum()) for _ in range(WORDS)])
        weights = np.arange(1, _CHOICES + 1) ** -1.3
        self.chances = weights / weights.sum()
        self.matrix = np.zeros((WORDS, WORDS))
        np.put_along_axis(self.matrix, self.choices, self.chances, axis=1)
        self.frequency = np.full(WORDS, 1 / WORDS)
        for _ in range(30):
            self.frequency = self.frequency @ self.matrix

    def responses(self, scheme: Scheme, key: Key, count: int) -> Ints:
        rows = []
        for nonce in np.random.default_rng(1).integers(2**62, size=count).tolist():
            marker, history = scheme.marker(key, nonce), [nonce % WORDS]
            while len(history) < _RESPONSE_TOKENS:
                history.append(marker.choose(history, self.choices[history[-1]], self.chances))
            rows.append(history)
        return np.array(rows)


def targets(model: ToyModel) -> dict[str, tuple[Scheme, list[Feature]]]:
    """Each scheme, with the features that its key acts on."""
    words, whole = np.arange(WORDS), np.zeros(WORDS, bool)
    word = Feature(lambda last: last[..., 0] * 0, 1, words)
    pair = Feature(lambda last: last[..., -1], WORDS, words)
    clusters = Feature(lambda last: last % 4 @ np.array([16, 4, 1]), 64, words % 4)
    return {
        "paper": (Paper(SemanticMap(words % 4, model.frequency, whole)), [clusters]),
        "unigram": (GreenList(context=0), [word]),
        "layered": (Layered(SemanticMap(words, model.frequency, whole)), [word, pair]),
    }


def measure(volumes: Sequence[int] = (100, 1_000, 10_000), keys: int = _KEYS) -> list[dict[str, Any]]:
    model, rows = ToyModel(), []
    for name, (scheme, features) in targets(model).items():
        flagged: dict[tuple[int, str], list[bool]] = {}
        for key in (Key(bytes([number] * 32)) for number in range(keys)):
            responses = model.responses(scheme, key, max(volumes))
            for volume in volumes:
                samples = {"pooled": responses[:volume]}
                if isinstance(scheme, Layered):
                    samples["grouped by lane"] = one_lane(responses[:volume], scheme.lanes)
                for forger, sample in samples.items():
                    scores = (scheme.score(scheme.read(text), key) for text in forge(model, features, sample))
                    found = [score.log_p <= math.log(DEFAULT_FPR) for score in scores]
                    flagged.setdefault((volume, forger), []).extend(found)
        rows += [
            {"scheme": name, "forger": forger, "responses": volume, "flagged": metrics.share(found)}
            for (volume, forger), found in flagged.items()
        ]
    return rows


def one_lane(responses: Ints, lanes: int) -> Ints:
    """Grow a group from the first response, by the unlikely word pairs that others share with it."""
    pairs = responses[:, :-1] * WORDS + responses[:, 1:]
    column = np.unique(pairs, return_inverse=True)[1]
    row = np.repeat(np.arange(len(pairs)), pairs.shape[1])
    has = (sparse.csr_array((np.ones(pairs.size), (row, column.ravel()))) > 0).astype(float)
    usual = has.mean(axis=0)
    members, wanted = np.array([0]), max(len(responses) * 3 // (4 * lanes), 1)
    while len(members) < wanted:
        gains = has @ np.log((has[members].sum(axis=0) + 0.3) / (len(members) * usual + 0.3))
        gains[members] = np.inf
        members = np.argsort(-gains)[: min(math.ceil(1.2 * len(members)), wanted)]
    return responses[members]


def forge(model: ToyModel, features: list[Feature], responses: Ints, count: int = _FORGERIES_PER_KEY) -> Ints:
    rng = np.random.default_rng(2)
    ratios = [_ratios(model, feature, responses) for feature in features]
    texts = rng.integers(WORDS, size=(count, _FORGERY_TOKENS))
    for position in range(3, _FORGERY_TOKENS):
        last = texts[:, position - 3 : position]
        choices = model.choices[last[:, -1]]
        weights = np.tile(model.chances, (len(texts), 1))
        for feature, ratio in zip(features, ratios, strict=True):
            # Squared, to lean harder than the marker does.
            weights *= ratio[feature.state(last)[:, None], feature.groups[choices]] ** 2
        texts[:, position] = choices[
            np.arange(len(texts)), (weights / rng.exponential(size=weights.shape)).argmax(1)
        ]
    return texts


def _ratios(model: ToyModel, feature: Feature, responses: Ints) -> Floats:
    """Observed over expected counts for each context and group, drawn towards 1 where both are small."""
    windows = np.lib.stride_tricks.sliding_window_view(responses, 4, axis=1).reshape(-1, 4)
    states, ones = feature.state(windows[:, :3]), np.ones(len(windows))
    seen, visits = (
        sparse.csr_array((ones, (states, windows[:, i])), (feature.states, WORDS)) for i in (3, 2)
    )
    grouping = sparse.csr_array((np.ones(WORDS), (np.arange(WORDS), feature.groups)))
    return ((seen @ grouping).toarray() + 1) / (visits @ (model.matrix @ grouping) + 1)
