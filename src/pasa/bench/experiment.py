"""What the stages work with: data, maps, schemes, attacks and models, each made when first needed."""

import gc
import hashlib
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from tokenizers import Tokenizer

from pasa import models
from pasa.bench import data
from pasa.bench.cache import Cache, digest
from pasa.bench.interfaces import Resources
from pasa.bench.plan import map_recipe
from pasa.bench.registry import Built, Registry
from pasa.bench.stored import Store
from pasa.bench.suite import Suite
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError
from pasa.profiles.mapping import MapRecipe, build_map
from pasa.profiles.tokenizer import for_whole_texts
from pasa.profiles.vocabulary import TokenSpeller
from pasa.schemes import SCHEMES

T = TypeVar("T")

# Needs no embedder, and still measures each token's frequency.
_FREQUENCY_ONLY = MapRecipe("random")


class Experiment:
    """One run of a suite. `folder` holds human text, and `home` is where the suite's own file lies."""

    def __init__(
        self,
        suite: Suite,
        registry: Registry,
        store: Cache,
        folder: Path | None,
        device: str | None = None,
        home: Path = Path(),
    ) -> None:
        self.suite, self.registry, self.cache, self.device = suite, registry, store, device
        self._folder, self._home = folder, home
        self._held: tuple[object, Any] | None = None
        # Memoised for each instance, so that nothing outlives the run.
        for name in (
            "data",
            "store",
            "tokenizer",
            "semantic_map",
            "_built_map",
            "resources",
            "scheme",
            "attack",
            "key",
        ):
            setattr(self, name, cache(getattr(self, name)))

    def key(self, number: int) -> Key:
        """Derived from the suite's seed, so these keys are public and good only for measuring."""
        return Key(hashlib.sha256(f"pasa bench key/{self.suite.seed}/{number}".encode()).digest())

    def data(self, name: str) -> data.DataSet:
        return data.load(name, self.suite.data[name], self._folder, self.cache)

    def tokenizer(self, model: str) -> Tokenizer:
        return for_whole_texts(models.load_tokenizer(model).backend_tokenizer)

    def store(self, rig_name: str) -> Store:
        path = self._home / str(self.suite.rigs[rig_name].store)
        if not path.is_file():
            raise UsageError(f"there is no store {path}: rig {rig_name!r} names it, relative to the suite")
        return Store(path)

    def semantic_map(self, rig_name: str, recipe: MapRecipe | None = None) -> SemanticMap:
        """With no recipe, the rig's own map: its store's, or else the one that `layered` would get."""
        rig = self.suite.rigs[rig_name]
        if recipe is not None or not rig.store:
            recipe = recipe or MapRecipe.for_scheme("layered", **self.suite.map)
            return self._built_map(rig.model, rig.surrogate, recipe)
        return self.map_beside(self.store(rig_name), rig_name)

    def map_beside(self, store: Store, rig_name: str) -> SemanticMap:
        found, model = store.map(rig_name), self.suite.rigs[rig_name].model
        if len(found.clusters) != self.tokenizer(model).get_vocab_size():
            raise UsageError(f"the map of rig {rig_name!r} beside {store.path} is not for {model!r}")
        return found

    def uses_stored_map(self, rig_name: str, scheme: str) -> bool:
        entry = self.suite.scheme(scheme)
        return bool(self.suite.rigs[rig_name].store) and entry.use == "layered" and not entry.map

    def _built_map(self, model: str, surrogate: str, recipe: MapRecipe) -> SemanticMap:
        """Kept with the texts, since k-means differs between machines."""

        def build() -> dict[str, Any]:
            built = build_map(self.tokenizer(model), surrogate, recipe, self.device)
            return {part: getattr(built, part).tolist() for part in ("clusters", "frequency", "fragment")}

        parts = self.cache.get("map", [model, surrogate, asdict(recipe)], build)
        return SemanticMap(
            np.array(parts["clusters"]), np.array(parts["frequency"], np.float32), np.array(parts["fragment"])
        )

    def resources(self, rig_name: str) -> Resources:
        rig = self.suite.rigs[rig_name]
        return Resources(
            tokenizer=self.tokenizer(rig.model),
            frequency=self.semantic_map(rig_name, None if rig.store else _FREQUENCY_ONLY).frequency,
            surrogate=rig.surrogate,
            corpus=[row.whole for row in self.data(self.suite.corpus).reserved],
            cache=self.cache.folder / "trained",
            device=self.device,
            lexicon=lambda: self.semantic_map(rig_name).clusters,
        )

    def scheme(self, rig_name: str, name: str) -> Built:
        entry = self.suite.scheme(name)
        if entry.use not in SCHEMES:
            return self._from_resources(rig_name, "scheme", entry.use, entry.options)
        recipe = None if self.uses_stored_map(rig_name, name) else map_recipe(self.suite, name)
        semantic_map = self.semantic_map(rig_name, recipe)
        speller = TokenSpeller(self.tokenizer(self.suite.rigs[rig_name].model))
        built = self.registry.build(
            "scheme", entry.use, replace(semantic_map, speller=speller), entry.options
        )
        return Built(built.value, {**built.identity, "map": _content(semantic_map)})

    def attack(self, rig_name: str, name: str) -> Built:
        entry = self.suite.attack_chain(name)[name]
        return self._from_resources(rig_name, "attack", entry.use, entry.options)

    def hold(self, name: object, load: Callable[[], T]) -> T:
        """One large model at a time: asking for another releases the last."""
        if self._held is None or self._held[0] != name:
            self.release()
            self._held = name, load()
        return self._held[1]

    def release(self) -> None:
        self._held = None
        if torch.cuda.is_initialized():
            gc.collect()  # slow, so only where memory is scarce

    def _from_resources(self, rig_name: str, kind: str, use: str, options: dict[str, Any]) -> Built:
        rig = self.suite.rigs[rig_name]
        resources = self.resources(rig_name)
        built = self.registry.build(kind, use, resources, options)
        given: list[object] = [rig.model, rig.surrogate, resources.corpus]
        if lexicon := _content(self.semantic_map(rig_name)) if rig.store else self.suite.map:
            given.append(lexicon)
        return Built(built.value, {**built.identity, "given": digest(given)})


def _content(semantic_map: SemanticMap) -> str:
    return digest([semantic_map.clusters.tolist(), semantic_map.frequency.tolist()])
