"""What the stages work with: data, maps, schemes, attacks and models, each made when first needed."""

import gc
import hashlib
from collections.abc import Callable
from dataclasses import asdict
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
from pasa.bench.suite import Suite
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.profiles.mapping import MapRecipe, build_map
from pasa.schemes import SCHEMES

T = TypeVar("T")

# Needs no embedder, and still measures each token's frequency.
_FREQUENCY_ONLY = MapRecipe("random")


class Experiment:
    """One run of a suite."""

    def __init__(
        self, suite: Suite, registry: Registry, store: Cache, folder: Path | None, device: str | None = None
    ) -> None:
        self.suite, self.registry, self.cache, self.device = suite, registry, store, device
        self._folder = folder
        self._held: tuple[object, Any] | None = None
        # Memoised for each instance, so that nothing outlives the run.
        for name in ("data", "tokenizer", "semantic_map", "resources", "scheme", "attack", "key"):
            setattr(self, name, cache(getattr(self, name)))

    def key(self, number: int) -> Key:
        """Derived from the suite's seed, so these keys are public and good only for measuring."""
        return Key(hashlib.sha256(f"pasa bench key/{self.suite.seed}/{number}".encode()).digest())

    def data(self, name: str) -> data.DataSet:
        return data.load(name, self.suite.data[name], self._folder, self.cache)

    def tokenizer(self, model: str) -> Tokenizer:
        tokenizer: Tokenizer = models.load_tokenizer(model).backend_tokenizer
        tokenizer.no_truncation()
        tokenizer.no_padding()
        tokenizer.encode_special_tokens = True
        return tokenizer

    def semantic_map(self, model: str, surrogate: str, recipe: MapRecipe) -> SemanticMap:
        """Kept with the texts, since k-means differs between machines."""

        def build() -> dict[str, Any]:
            built = build_map(self.tokenizer(model), surrogate, recipe, self.device)
            return {part: getattr(built, part).tolist() for part in ("clusters", "frequency", "fragment")}

        parts = self.cache.get("map", [model, surrogate, asdict(recipe)], build)
        return SemanticMap(
            np.array(parts["clusters"]), np.array(parts["frequency"], np.float32), np.array(parts["fragment"])
        )

    def resources(self, model: str, surrogate: str) -> Resources:
        return Resources(
            tokenizer=self.tokenizer(model),
            frequency=self.semantic_map(model, surrogate, _FREQUENCY_ONLY).frequency,
            surrogate=surrogate,
            corpus=[row.whole for row in self.data(self.suite.corpus).reserved],
            cache=self.cache.folder / "trained",
            device=self.device,
        )

    def scheme(self, rig_name: str, name: str) -> Built:
        rig, entry = self.suite.rigs[rig_name], self.suite.scheme(name)
        if entry.use not in SCHEMES:
            return self._from_resources(rig_name, "scheme", entry.use, entry.options)
        semantic_map = self.semantic_map(rig.model, rig.surrogate, map_recipe(self.suite, name))
        built = self.registry.build("scheme", entry.use, semantic_map, entry.options)
        content = digest([semantic_map.clusters.tolist(), semantic_map.frequency.tolist()])
        return Built(built.value, {**built.identity, "map": content})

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
        resources = self.resources(rig.model, rig.surrogate)
        built = self.registry.build(kind, use, resources, options)
        return Built(
            built.value, {**built.identity, "given": digest([rig.model, rig.surrogate, resources.corpus])}
        )
