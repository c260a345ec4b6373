"""Train the networks on examples, and reduce their answers to tables of scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from pasa.bench.fitting.examples import CLEAN, Example
from pasa.core.arrays import Floats, Ints
from pasa.schemes.layered.features import OWN_FREQUENCY
from pasa.schemes.layered.fitted import (
    FREQUENCY_BANDS,
    MODEL_FREE_UNITS,
    SURROGATE_UNITS,
    Fitted,
    frequency_bands,
)
from pasa.schemes.layered.lexicon import Lexicon
from pasa.schemes.layered.weights import Network, Weights, fates

# All of these were chosen by holding out a third of the fitting texts.
# Detection without a model must keep pace with the tokenizer, so its network and its table are the smaller.
_UNITS = {"model_free": 32, "present": 64, "absent": 32}
_MODEL_FREE_CLASSES, _SURROGATE_CLASSES = 24, 64
# Clocks from which a table is made.
_SAMPLE = 30_000
_STEPS, _BATCH, _RATE, _DECAY = 1500, 1024, 0.01, 0.3
# Deviations of noise on each feature. It keeps the networks from learning the few hundred texts by heart.
_NOISE = 0.2
# A nat matters most where there are fewest of them.
_BY_EDIT = {CLEAN: 0.4, "polish": 1.0, "round_trip": 0.6, "paraphrase": 2.5}
_WARM_OR_PROSE = 0.5
# A large model's own words look like a rewriter's. So this part of each rewrite is taken to be unedited.
_AS_WRITTEN = 0.05


@dataclass(frozen=True)
class _Rows:
    """All the clocks of one network. Each is of one of the `kinds` of text, and counts by its `weight`."""

    features: torch.Tensor
    outcomes: torch.Tensor
    kinds: torch.Tensor
    weights: torch.Tensor


def fit(lexicon: Lexicon, examples: Sequence[Example]) -> Fitted:
    kinds = sorted({_kind(each) for each in examples})
    rows = {name: _rows([each for each in examples if each.network == name], kinds) for name in _UNITS}
    networks: dict[str, Network] = {}
    tables = []
    for names, classes, units in (
        (["model_free"], _MODEL_FREE_CLASSES, MODEL_FREE_UNITS),
        (["present", "absent"], _SURROGATE_CLASSES, SURROGATE_UNITS),
    ):
        networks |= _train({name: rows[name] for name in names}, len(kinds))
        odds = np.concatenate([networks[name].odds(rows[name].features.numpy()) for name in names])
        weights = np.concatenate([rows[name].weights.numpy() for name in names])
        tables.append(score_table(odds, weights, classes, units))
    plain = [each for each in examples if each.network == "model_free"]
    screen = _classes_by_frequency(plain, networks["model_free"], Weights(tables[0], MODEL_FREE_UNITS))
    return Fitted(
        lexicon, networks["model_free"], networks["present"], networks["absent"], tables[0], tables[1], screen
    )


def _classes_by_frequency(examples: Sequence[Example], network: Network, weights: Weights) -> Ints:
    """(bands, 2 layers): the class of the mean mixture. An empty cell gets that of all clocks."""
    features = np.concatenate([each.features for each in examples])
    odds = network.odds(features)
    mixtures, bands = (
        odds / odds.sum(axis=1, keepdims=True),
        frequency_bands(np.exp(features[:, OWN_FREQUENCY])),
    )
    sums = np.tile(mixtures.mean(axis=0), (FREQUENCY_BANDS, 2, 1))
    np.add.at(sums, (bands, np.concatenate([each.wording for each in examples])), mixtures)
    return weights.classify(sums.reshape(-1, sums.shape[-1])).reshape(-1, 2).astype(np.int32)


def _kind(example: Example) -> tuple[float, str]:
    return example.text.temperature, example.edit


def _rows(examples: Sequence[Example], kinds: list[tuple[float, str]]) -> _Rows:
    sizes = [len(each.features) for each in examples]
    features = np.concatenate([each.features for each in examples])
    outcomes = np.concatenate([each.outcomes for each in examples], dtype=np.float32)
    if examples[0].network != "absent":
        clean = np.repeat([each.edit == CLEAN for each in examples], sizes)
        wording = np.concatenate([each.wording for each in examples])
        for layer in (wording == 0, wording == 1):
            outcomes[layer & ~clean] += _AS_WRITTEN * (
                outcomes[layer & clean].mean(0) - outcomes[layer & ~clean]
            )
    weights = [
        _BY_EDIT.get(each.edit, 1.0) * (_WARM_OR_PROSE if each.text.temperature > 0.75 else 1)
        for each in examples
    ]
    numbers = np.repeat([kinds.index(_kind(each)) for each in examples], sizes)
    return _Rows(
        *map(torch.as_tensor, (features, outcomes, numbers, np.repeat(weights, sizes).astype(np.float32)))
    )


def _train(rows: dict[str, _Rows], kinds: int) -> dict[str, Network]:
    """Train networks whose scores will be added up.

    The aim is Chernoff's exponent, which is about minus the log p-value: tilt x mean score under the mark,
    less the log of the mean of exp(tilt x score) without it. A p-value does not change if all of a text's
    scores are scaled, so each kind of text has a tilt of its own.
    """
    generator, of_fates = torch.manual_seed(0), torch.as_tensor(fates(), dtype=torch.float32)
    chances = of_fates[0]
    ratios = torch.where(chances > 0, of_fates / chances, 1)
    layers = {
        name: (
            torch.nn.Linear(each.features.shape[1], _UNITS[name]),
            torch.nn.Linear(_UNITS[name], len(ratios)),
        )
        for name, each in rows.items()
    }
    scales = {name: (each.features.mean(0), each.features.std(0) + 1e-2) for name, each in rows.items()}
    log_tilts = torch.zeros(kinds, requires_grad=True)
    parameters = [log_tilts, *(p for pair in layers.values() for layer in pair for p in layer.parameters())]
    optimiser = torch.optim.AdamW(parameters, weight_decay=_DECAY, fused=True)
    # Most clocks were never touched. This offset says so without being decayed.
    prior = 3 * torch.eye(len(ratios))[0]
    for step in range(_STEPS):
        optimiser.param_groups[0]["lr"] = _RATE * (1 - step / _STEPS)
        optimiser.zero_grad()
        for name, each in rows.items():
            (first, second), (mean, deviation) = layers[name], scales[name]
            some = torch.randint(len(each.weights), (_BATCH,), generator=generator)
            standard = (each.features[some] - mean) / deviation
            hidden = first(standard + _NOISE * torch.randn(standard.shape, generator=generator)).relu()
            scores = ((second(hidden) + prior).softmax(-1) @ ratios).log() * log_tilts[
                each.kinds[some], None
            ].exp()
            exponents = (scores * each.outcomes[some]).sum(1) - (scores.exp() @ chances).log()
            (-(exponents * each.weights[some]).mean() * len(each.weights) / 1e5).backward()
        optimiser.step()

    networks = {}
    for name, (first, second) in layers.items():
        mean, deviation = scales[name]
        weights = first.weight / deviation
        arrays = weights.T, first.bias - weights @ mean, second.weight.T, second.bias + prior
        networks[name] = Network(*(array.detach().contiguous().numpy() for array in arrays))
    return networks


def score_table(odds: Floats, weights: Floats, classes: int, units_per_nat: int) -> Ints:
    """(classes, levels). This is k-means on mixtures of fates: each joins the class that suits it best."""
    rng, of_fates = np.random.default_rng(0), fates()
    sample = odds[rng.choice(len(odds), _SAMPLE, p=weights.astype(float) / weights.sum(dtype=float))]
    laws = sample / sample.sum(axis=1, keepdims=True) @ of_fates

    def nats(centres: Floats) -> Floats:
        return np.log((centres + 1e-30) / (of_fates[0] + 1e-30))

    # The first class is the law without the mark. Each next one is drawn from those that are served worst.
    centres, ideal = of_fates[:1], (laws * nats(laws)).sum(axis=1)
    while len(centres) < classes:
        loss = np.maximum(ideal - (laws @ nats(centres).T).max(axis=1), 1e-12)
        centres = np.vstack([centres, laws[rng.choice(len(laws), p=loss / loss.sum())]])
    for _ in range(25):
        members = np.eye(classes)[(laws @ nats(centres).T).argmax(axis=1)]
        centres = (members.T @ laws + centres) / (members.sum(axis=0)[:, None] + 1)
    return np.round(units_per_nat * nats(centres)).astype(np.int32)
