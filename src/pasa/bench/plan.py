"""What a suite asks for: its cells, and everything that they would load. Nothing here loads a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from tokenizers import Tokenizer
from tokenizers.models import BPE

from pasa.bench import data
from pasa.bench.interfaces import Resources
from pasa.bench.registry import Registry
from pasa.bench.suite import CLEAN, HUMAN, UNMARKED, Suite, Table
from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError
from pasa.profiles.mapping import MapRecipe
from pasa.schemes import SCHEMES, build_scheme


@dataclass(frozen=True)
class Cell:
    table: Table
    scheme: str
    attack: str

    @property
    def name(self) -> str:
        return f"{self.table.id}/{self.scheme}/{self.attack}"


def cells(suite: Suite, only: Sequence[str] = ()) -> list[Cell]:
    """In the order of the patterns, each of which matches a cell's whole name or one of its three parts."""
    every = [
        Cell(table, scheme, attack)
        for table in suite.tables
        for scheme in table.schemes
        for attack in table.attacks
    ]

    chosen = {} if only else {cell.name: cell for cell in every}
    for pattern in only:
        matching = {
            cell.name: cell
            for cell in every
            if any(fnmatchcase(part, pattern) for part in (cell.name, *cell.name.split("/")))
        }
        if not matching:
            raise UsageError(f"no cell matches {pattern!r}: --dry-run lists them, as TABLE/SCHEME/ATTACK")
        chosen |= matching
    return list(chosen.values())


def data_sets(suite: Suite, cell: Cell) -> list[str]:
    return [suite.corpus, *(cell.table.data or [suite.rigs[cell.table.rig].data])]


def map_recipe(suite: Suite, scheme: str) -> MapRecipe:
    entry = suite.scheme(scheme)
    return MapRecipe.for_scheme(entry.use, **{**suite.map, **entry.map})


def needs(
    suite: Suite, registry: Registry, chosen: Sequence[Cell], folder: Path | None
) -> dict[str, list[str]]:
    """Each model and data set, with its roles. Bad names and options are refused here, before any work."""
    roles: dict[str, dict[str, None]] = {}
    for cell in chosen:
        found = list(_models(suite, registry, cell))
        for name in data_sets(suite, cell):
            found.append((data.origin(name, suite.data[name], folder), "data"))
        for name, role in found:
            roles.setdefault(name, {})[role] = None
    return {name: list(each) for name, each in roles.items()}


def _models(suite: Suite, registry: Registry, cell: Cell) -> Iterator[tuple[str, str]]:
    rig = suite.rigs[cell.table.rig]
    yield rig.model, "tokenizer" if cell.table.kind == "false-alarms" or rig.store else "generator"
    if cell.table.kind == "quality":
        yield str(rig.judge), "judge"
    for name in sorted({cell.scheme, suite.marker_of(cell.scheme)} - {UNMARKED, HUMAN}):
        entry = suite.scheme(name)
        yield entry.surrogate or rig.surrogate, "surrogate"
        if entry.use in SCHEMES:
            recipe = map_recipe(suite, name)
            build_scheme(entry.use, SemanticMap.of(range(min(recipe.clusters or 4, 10**6))), entry.options)
            if recipe.method != "random" and not (rig.store and not entry.map):
                yield recipe.embedder, "map embedder"
        elif entry.map:
            raise UsageError(f"scheme {name!r} uses no semantic map: only {' and '.join(SCHEMES)} do")
        else:
            yield from _named_by(registry, "scheme", entry.use, entry.options)
    for step in suite.attack_chain(cell.attack).values():
        yield from _named_by(registry, "attack", step.use, step.options)
    if cell.attack != CLEAN and suite.checked:
        yield suite.embedder, "attack check"


def _named_by(registry: Registry, kind: str, use: str, options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """A factory loads nothing, so it can be tried on stand-ins. What it makes lists its own `models`."""
    stand_in = Resources(Tokenizer(BPE()), np.full(256, 1 / 256), "", ["text"], Path())
    try:
        made = registry.build(kind, use, stand_in, options).value
    except UsageError:
        raise
    except Exception:
        return  # it may need the real resources; if it fails on those too, its cells say so
    yield from ((name, f"{kind} {use}") for name in getattr(made, "models", ()) if name)
