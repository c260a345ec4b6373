"""One cell of a table: run its stages, and turn their rows into figures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pasa.bench import metrics, rewrites, shading, stages
from pasa.bench.cost import footprint
from pasa.bench.excerpts import first_tokens, of_length
from pasa.bench.experiment import Experiment
from pasa.bench.interfaces import Sample
from pasa.bench.judge import Judge
from pasa.bench.metrics import Figure
from pasa.bench.scoring import Keys, Tester
from pasa.bench.stages import Text
from pasa.bench.suite import HUMAN, UNMARKED, Table
from pasa.core.arrays import Floats
from pasa.errors import UsageError

LEVELS = {"1e-2": 1e-2, "1e-4": 1e-4}

# Negatives keep the table's length unless the attack has changed the texts' by more than this.
_LENGTH_TOLERANCE = 0.15
_NULL_BATCH = 256
_FOOTPRINT_TEXTS = 3


@dataclass
class Measured:
    """`groups` holds the same figures for each kind of text. `samples` are the rows behind them.

    `planted` is the number of keys that were drawn for each text, and 0 if the texts are really marked.
    """

    figures: dict[str, Figure]
    samples: list[dict[str, Any]]
    groups: dict[str, dict[str, Figure]] = field(default_factory=dict)
    roc: list[list[float]] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    planted: int = 0


def marked_texts(experiment: Experiment, table: Table, scheme: str, attack: str) -> list[Text]:
    if experiment.suite.rigs[table.rig].store:
        return rewrites.texts(experiment, table, attack)
    return stages.generate(experiment, table, scheme)


def detection(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    rig = experiment.suite.rigs[table.rig]
    originals = marked_texts(experiment, table, scheme, attack)
    texts = stages.attack(experiment, table, originals, attack)
    tester = Tester.of(experiment, table.rig, scheme)
    planted = rewrites.plantings(experiment, table, scheme, texts) if rig.store else []
    own_keys: Sequence[Keys] = planted or [[text.key] for text in texts]
    rows = tester.score([text.sample for text in texts], own_keys, rig.batch)
    log10_p, statistic = _columns(rows)
    cell = Measured(_found(log10_p), [_sample(text, row) for text, row in zip(texts, rows, strict=True)])
    if planted:
        cell.planted = table.draws
        for sample, draws in zip(cell.samples, log10_p, strict=True):
            sample["planted_log10_p"] = np.round(draws, 3).tolist()
    cell.groups = _by_group([text.group for text in texts], log10_p, _found)
    cell.figures["tokens"] = metrics.median(row["tokens"] for row in rows)
    pairs = zip(texts, rows, strict=True)
    located = [metrics.overlap(text.sample.span, row["spans"]) for text, row in pairs if text.sample.span]
    if located and any(row["spans"] for row in rows):  # some detectors locate nothing
        cell.figures["span_overlap"] = metrics.median(located)
    if table.evidence_bands:
        cell.groups = _by_group(
            [_band(text.evidence, table.evidence_bands) for text in texts], log10_p, _found
        )
    if any(step.use != "excerpt" for step in experiment.suite.attack_chain(attack).values()):
        _add_checks(cell, stages.check(experiment, originals, texts))
    if table.negatives:
        length = cell.figures["tokens"]["value"]
        if abs(length / table.tokens - 1) <= _LENGTH_TOLERANCE:
            length = table.tokens
        negatives = _human(experiment, table, max(round(length / 10) * 10, 20), table.negatives)
        keys = [list(range(max(table.null_keys, experiment.suite.keys)))] * len(negatives)
        null = _columns(tester.score(negatives, keys, rig.batch))
        _add_fitted(cell, (log10_p[:, 0], statistic[:, 0]), null, [text.key for text in texts])
    return cell


def false_alarms(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    rig = experiment.suite.rigs[table.rig]
    sets = [experiment.data(name) for name in table.data or [rig.data]]
    human = [row for each in sets for row in each.rows + each.reserved]
    cut = partial(first_tokens, experiment.tokenizer(rig.model), count=table.tokens)
    samples = [Sample(row.whole if table.whole_texts else cut(row.whole)) for row in human]
    keys = [list(range(table.null_keys))] * len(samples)
    rows = Tester.of(experiment, table.rig, scheme).score(samples, keys, _NULL_BATCH)
    # A text too short to test can raise no alarm, and would flatter the rate.
    tested = [(source, row) for source, row in zip(human, rows, strict=True) if row["tokens"]]
    if not tested:
        raise UsageError(f"table {table.id!r} has no text long enough to test")
    log10_p, _ = _columns([row for _, row in tested])
    kept = [
        {
            "id": source.id,
            "group": source.group,
            "tokens": row["tokens"],
            "log10_p": np.round(row["log10_p"], 3).tolist(),
        }
        for source, row in tested
    ]
    return Measured(
        _alarms(log10_p), kept, _by_group([source.group for source, _ in tested], log10_p, _alarms)
    )


def quality(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    rig = experiment.suite.rigs[table.rig]
    if scheme == HUMAN:
        samples = _human(experiment, table, table.tokens, table.texts)
        texts = [Text(f"human-{i}", HUMAN, 0, sample, table.tokens) for i, sample in enumerate(samples)]
    else:
        texts = stages.generate(experiment, table, scheme)

    def judge(samples: list[Sample]) -> list[float | None]:
        model = experiment.hold(("judge", rig.judge), lambda: Judge(str(rig.judge), experiment.device))
        return [model.surprise(sample) for sample in samples]

    surprise = []
    for _, part in stages.batches([text.sample for text in texts], rig.batch):
        surprise += experiment.cache.get(
            "judge", [rig.judge, list(map(asdict, part))], partial(judge, list(part))
        )
    figures = {
        "perplexity": metrics.geometric_mean(nats for nats in surprise if nats is not None),
        "repetition": metrics.mean((metrics.repetition(text.sample.text) for text in texts), most=1),
        "length": metrics.mean(text.generated_tokens for text in texts),
    }
    return Measured(
        figures, [{**_sample(text), "surprise": nats} for text, nats in zip(texts, surprise, strict=True)]
    )


def variety(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    texts = stages.generate(experiment, table, scheme)
    answers = [text.sample.text for text in texts]
    figures = {
        "duplicates": metrics.share([answer in answers[:place] for place, answer in enumerate(answers)]),
        "likeness": metrics.mean(metrics.likeness(answers), most=1),
    }
    return Measured(figures, [_sample(text) for text in texts])


def cost(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    """Times come from the stages that the other tables ran. Their intervals are over batches."""
    rig, texts = experiment.suite.rigs[table.rig], stages.generate(experiment, table, scheme)
    figures = {
        f"generate_{clock}": metrics.mean(getattr(text, clock) for text in texts[:: rig.batch])
        for clock in _CLOCKS
    }
    if scheme == UNMARKED:
        return Measured(figures, [])
    tester, samples = Tester.of(experiment, table.rig, scheme), [text.sample for text in texts]
    rows = tester.score(samples, [[text.key] for text in texts], rig.batch)
    figures |= {
        f"detect_{clock}": metrics.mean(row[clock] for row in rows[:: rig.batch]) for clock in _CLOCKS
    }

    def measure() -> list[dict[str, float]]:
        tester.test(samples[:1], [[0]])  # loading is not part of the cost of a text
        return [footprint(partial(tester.test, [sample], [[0]])) for sample in samples[:_FOOTPRINT_TEXTS]]

    inputs = [tester.built.identity, tester.surrogate, [sample.text for sample in samples[:_FOOTPRINT_TEXTS]]]
    prints = experiment.cache.get("cost", inputs, measure)
    return Measured(figures | {name: metrics.mean(each[name] for each in prints) for name in prints[0]}, [])


def shaded(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    rig, texts = experiment.suite.rigs[table.rig], stages.generate(experiment, table, scheme)
    tester, human = Tester.of(experiment, table.rig, scheme), experiment.data(rig.data).rows
    places = {row.id: place for place, row in enumerate(human)}
    cell = Measured({}, [])
    for words in table.gaps:
        mixed = [shading.interrupt(text.sample, human, places[text.id], words) for text in texts]
        rows = tester.score([each.sample for each in mixed], [[text.key] for text in texts], rig.batch)
        cell.groups[f"{words:3} human words"] = shading.figures(mixed, rows)
        for text, each, row in zip(texts, mixed, rows, strict=True):
            sample = _sample(replace(text, sample=each.sample), row)
            cell.samples.append({**sample, "human": [each.human.start, each.human.end]})
    return cell


def tenants(experiment: Experiment, table: Table, scheme: str, attack: str) -> Measured:
    rig, texts = experiment.suite.rigs[table.rig], stages.generate(experiment, table, scheme)
    tester = Tester.of(experiment, table.rig, scheme, stages.tenant_names(table))
    rows = tester.score([text.sample for text in texts], [[text.key] for text in texts], rig.batch)
    pairs = list(zip(texts, rows, strict=True))
    figures = {
        "attributed": metrics.share([row.get("tenant") == text.tenant for text, row in pairs]),
        "misattributed": metrics.share([row.get("tenant") not in (text.tenant, None) for text, row in pairs]),
        "scoring_seconds": metrics.median(row["scoring_seconds"] for row in rows),
    }
    return Measured(figures, [{**_sample(text, row), "tenant": text.tenant} for text, row in pairs])


_CLOCKS = ("cpu_seconds", "wall_seconds")

KINDS: dict[str, Callable[[Experiment, Table, str, str], Measured]] = {
    "detection": detection,
    "false-alarms": false_alarms,
    "quality": quality,
    "variety": variety,
    "cost": cost,
    "shading": shaded,
    "tenants": tenants,
}


def _human(experiment: Experiment, table: Table, tokens: int, count: int) -> list[Sample]:
    rig = experiment.suite.rigs[table.rig]
    pool = [Sample(row.text, row.prompt) for row in experiment.data(rig.data).rows]
    if not (found := of_length(experiment.tokenizer(rig.model), pool, tokens, count)):
        raise UsageError(f"data set {rig.data!r} holds under {tokens} tokens: add text, or set negatives = 0")
    return found


def _columns(rows: Sequence[dict[str, Any]]) -> tuple[Floats, Floats]:
    """Each with a row for each text and a column for each key."""
    statistic = np.array([row["statistic"] for row in rows], float)
    return np.array([row["log10_p"] for row in rows], float), np.where(
        np.isnan(statistic), -np.inf, statistic
    )


def _found(log10_p: Floats) -> dict[str, Figure]:
    return {
        f"found_{name}": metrics.share_of_rows(log10_p <= math.log10(level)) for name, level in LEVELS.items()
    }


def _alarms(log10_p: Floats) -> dict[str, Figure]:
    figures = {}
    for name, level in LEVELS.items():
        figures[f"alarms_{name}"], figures[f"worst_key_{name}"] = metrics.false_alarms(log10_p, level)
    return figures


def _by_group(
    groups: list[str], values: Floats, measure: Callable[[Floats], dict[str, Figure]]
) -> dict[str, Any]:
    names = sorted(set(groups))
    return {name: measure(values[np.array(groups) == name]) for name in names} if len(names) > 1 else {}


def _band(nats: float, edges: list[int]) -> str:
    low = max((edge for edge in edges if edge <= nats), default=0)
    high = min((edge for edge in edges if edge > nats), default=None)
    return f"{low:3} nats or more" if high is None else f"{low:3} to {high} nats"


def _add_fitted(
    cell: Measured, marked: tuple[Floats, Floats], null: tuple[Floats, Floats], keys: list[int]
) -> None:
    ranks = metrics.ranks(
        *(np.concatenate([ours, theirs.ravel()]) for ours, theirs in zip(marked, null, strict=True))
    )
    positives, negatives = ranks[: len(keys)], ranks[len(keys) :].reshape(null[0].shape)
    cell.roc = metrics.roc(positives, negatives)
    cell.figures |= {
        "auroc": metrics.auroc(positives, negatives),
        "fitted_1": metrics.fitted_detection(positives, negatives, 0.01),
        "fitted_10": metrics.fitted_detection(positives, negatives, 0.1),
        "own_fitted_1": metrics.fitted_detection(marked[1], null[1], 0.01, np.array(keys)),
        **_alarms(null[0]),
    }


def _add_checks(cell: Measured, checks: list[dict[str, Any]]) -> None:
    if not checks:
        return
    for name in ("similarity", "length_ratio", "changed", "kept_unigrams", "kept_trigrams"):
        cell.figures[name] = metrics.mean(
            (row[name] for row in checks), least=-1 if name == "similarity" else 0
        )
    cell.figures["garbage"] = metrics.share([row["fault"] is not None for row in checks])
    for sample, row in zip(cell.samples, checks, strict=False):
        sample.update(row)


def _sample(text: Text, scored: dict[str, Any] | None = None) -> dict[str, Any]:
    row = {
        "id": text.id,
        "group": text.group,
        "key": text.key,
        **asdict(text.sample),
        "evidence": text.evidence,
    }
    if scored is None:
        return row
    first = {name: scored[name][0] for name in ("log10_p", "statistic")}
    return {**row, "tokens": scored["tokens"], "spans": scored["spans"], **first}
