"""Cells whose texts come from a store: which texts they take, and under which keys those are tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pasa.bench import layered_planting, stored
from pasa.bench.attacks.stored import StoredRewrite
from pasa.bench.cache import digest
from pasa.bench.experiment import Experiment
from pasa.bench.interfaces import Sample
from pasa.bench.planted import Planted, PlantedKey
from pasa.bench.registry import Built
from pasa.bench.stages import Text
from pasa.bench.stored import Store, StoredText, Trace
from pasa.bench.suite import UNMARKED, Table
from pasa.core.keys import Key
from pasa.errors import UsageError
from pasa.schemes.layered.layout import Layout

# Joined answers are planted this many lanes apart, which leaves each of them room for two segments.
_LANES_APART = 2


@dataclass(frozen=True)
class Planting:
    """`draws` keys, each of which could have marked all of `parts` with the scheme `marker`."""

    marker: Built
    store: Store
    parts: Sequence[StoredText]
    draws: int

    @property
    def identity(self) -> object:
        return [self.marker.identity, self._source, self.draws]

    def keys(self) -> list[Key]:
        rng, scheme = np.random.default_rng(int(digest(self._source), 16)), self.marker.value
        each = [
            _plant(
                scheme, self.store.trace(part), self.parts[0].nonce + _LANES_APART * place, rng, self.draws
            )
            for place, part in enumerate(self.parts)
        ]
        return [PlantedKey(draw, rng) for draw in zip(*each, strict=True)]

    @property
    def _source(self) -> object:
        return [[part.steps, part.nonce, part.text] for part in self.parts]


def texts(experiment: Experiment, table: Table, attack: str) -> list[Text]:
    """The table's texts as they were marked, without those that lack the rewrite that `attack` needs."""
    store = experiment.store(table.rig)
    edits = (experiment.attack(table.rig, step).value for step in experiment.suite.attack_chain(attack))
    needed = {edit.rewrite for edit in edits if isinstance(edit, StoredRewrite)}
    rows = [
        row
        for row in store.texts
        if (row.rig, row.tokens) == (table.rig, table.tokens)
        and (not table.kinds or row.kind in table.kinds)
        and table.temperature in (None, row.temperature)
        and needed <= row.rewrites.keys()
    ]
    if not (documents := _joined(rows, table.join)[: table.texts]):
        having = "".join(f" and a rewrite named {name!r}" for name in needed)
        raise UsageError(
            f"{store.path} has too few texts of rig {table.rig!r} with the kinds, temperature and tokens of "
            f"table {table.id!r}{having}"
        )
    return [_text(parts) for parts in documents]


def plantings(experiment: Experiment, table: Table, scheme: str, chosen: Sequence[Text]) -> list[Planting]:
    """One for each text, or none at all if `scheme` really marked them under their own keys."""
    name = experiment.suite.marker_of(scheme)
    marker = None if name == UNMARKED else experiment.scheme(table.rig, name)
    if marker is None or not (isinstance(marker.value, Layout) or hasattr(marker.value, "plant")):
        raise UsageError(f"{name!r} cannot be planted in stored texts: give it a rig that generates its own")
    own_map = experiment.uses_stored_map(table.rig, name)
    really = own_map and all(_marked_by(marker.value, part) for text in chosen for part in text.parts)
    if really and not experiment.suite.scheme(scheme).planted:
        return []
    return [Planting(marker, experiment.store(table.rig), text.parts, table.draws) for text in chosen]


def _marked_by(layout: Layout, text: StoredText) -> bool:
    """Other numbers of lanes and lengths of segment mark alike, if they give every token the same lane."""
    options = {name: getattr(layout, name) for name in stored.MARKED_WITH}
    ours, theirs = (
        (text.nonce % each["lanes"] + np.arange(text.tokens) // each["segment"]) % each["lanes"]
        for each in (options, stored.MARKED_WITH)
    )
    others = options.keys() - {"lanes", "segment"}
    return np.array_equal(ours, theirs) and all(options[name] == stored.MARKED_WITH[name] for name in others)


def _plant(scheme: Any, trace: Trace, nonce: int, rng: np.random.Generator, draws: int) -> list[Planted]:
    if isinstance(scheme, Layout):
        return [layered_planting.plant(scheme, trace, nonce, rng) for _ in range(draws)]
    return scheme.plant(trace, nonce, rng, draws)


def _joined(rows: Sequence[StoredText], size: int) -> list[list[StoredText]]:
    """Sets of `size` texts under one key, each from another lane. What is left over is dropped."""
    documents: list[dict[int, StoredText]] = []
    by_key: dict[int, list[dict[int, StoredText]]] = {}
    for row in rows:
        lane, begun = row.nonce % stored.MARKED_WITH["lanes"], by_key.setdefault(row.key, [])
        document = next((each for each in begun if len(each) < size and lane not in each), None)
        if document is None:
            begun.append(document := {})
            documents.append(document)
        document[lane] = row
    # Rising lanes would look like the segments of one response, and flatter a detector that follows those.
    return [[each[lane] for lane in sorted(each, reverse=True)] for each in documents if len(each) == size]


def _text(parts: Sequence[StoredText]) -> Text:
    return Text(
        id="+".join(part.id for part in parts),
        group="+".join(sorted({part.kind for part in parts})),
        key=parts[0].key,
        sample=Sample("\n\n".join(part.text for part in parts)),
        generated_tokens=sum(part.tokens for part in parts),
        evidence=sum(part.evidence for part in parts),
        parts=tuple(parts),
    )
