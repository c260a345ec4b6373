"""Write a new store: mark the texts of a suite's tables, and keep each step's distribution."""

import itertools
from array import array
from collections.abc import Sequence

import numpy as np

from pasa.bench import stages, stored
from pasa.bench.cache import digest
from pasa.bench.decoding import Writer
from pasa.bench.experiment import Experiment
from pasa.bench.stored import Distribution, Store, StoredText, Trace
from pasa.bench.suite import Table
from pasa.core.arrays import Floats, Ints
from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError
from pasa.schemes import build_scheme
from pasa.schemes.protocol import Marker

_LEAST_KEPT = 2e-5  # probability
# Responses start in these lanes alone, so that `layered` marks them alike with 8, 16, 32 or 64 lanes.
_FIRST_LANES = 6


class Recorder:
    """A marker that notes what it was offered and what it chose. It is never rewound."""

    def __init__(self, marker: Marker) -> None:
        self._marker = marker
        # Flat, since small arrays left between a model's large buffers keep the heap from shrinking.
        self._tokens, self._ends = array("q"), array("q", [0])
        self._candidates, self._probabilities = array("q"), array("d")

    @property
    def evidence(self) -> float:
        return self._marker.evidence

    @property
    def trace(self) -> Trace:
        candidates, probabilities = np.array(self._candidates), np.array(self._probabilities)
        steps = [Distribution(candidates[a:b], probabilities[a:b]) for a, b in itertools.pairwise(self._ends)]
        return Trace(np.array(self._tokens), steps)

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        chosen = self._marker.choose(history, tokens, probabilities)
        kept = (probabilities >= _LEAST_KEPT) | (tokens == chosen)
        self._tokens.append(chosen)
        self._candidates.extend(tokens[kept].tolist())
        self._probabilities.extend(probabilities[kept].tolist())
        self._ends.append(len(self._candidates))
        return chosen


def write_store(experiment: Experiment, tables: Sequence[Table], store: Store) -> None:
    store.require_new()
    if experiment.suite.seed != stored.SEED:
        raise UsageError(f"stored texts are marked under the keys of one seed: set seed = {stored.SEED}")
    for table in tables:
        if (rig := experiment.suite.rigs[table.rig]).store or not rig.fixed_length:
            raise UsageError(f"to be stored, table {table.id!r} needs a rig that generates at a fixed length")
    maps = {table.rig: _map(experiment, table.rig, store) for table in tables}
    made = [pair for table in tables for pair in _record(experiment, table, maps[table.rig])]
    store.write([text for text, _ in made], {text.steps: trace for text, trace in made}, maps)


def _map(experiment: Experiment, rig: str, store: Store) -> SemanticMap:
    return experiment.map_beside(store, rig) if store.has_map(rig) else experiment.semantic_map(rig)


def _record(
    experiment: Experiment, table: Table, semantic_map: SemanticMap
) -> list[tuple[StoredText, Trace]]:
    rig, made = experiment.suite.rigs[table.rig], []
    scheme = build_scheme("layered", semantic_map, stored.MARKED_WITH)
    writer = experiment.hold(("writer", rig.model), lambda: Writer(rig.model, experiment.device))
    for start, batch in stages.batches(stages.requests(experiment, table), rig.batch):
        rows, recorders = [], []
        for number, (row, key) in enumerate(batch, start):
            name, lane = f"{table.id}-{number}", number // experiment.suite.keys % _FIRST_LANES
            nonce = int(digest([name, row.prompt])[:10], 16) * stored.MARKED_WITH["lanes"] + lane
            rows.append({"id": name, "steps": name, "kind": row.group, "key": key, "nonce": nonce})
            recorders.append(Recorder(scheme.marker(experiment.key(key), nonce)))
        prompts = [row.prompt + rig.suffix for row, _ in batch]
        written = writer.write(prompts, rig, table.tokens, recorders.__getitem__)
        shared = {
            "rig": table.rig,
            "temperature": rig.temperature,
            "top_k": rig.top_k,
            "tokens": table.tokens,
        }
        for fields, text, recorder in zip(rows, written, recorders, strict=True):
            made.append((StoredText.model_validate(fields | text | shared), recorder.trace))
    return made
