import zlib

import numpy as np
import pytest
import toy

from pasa.bench.baselines import BASELINES
from pasa.bench.interfaces import Resources

QUICK = {"exp-edit": {"rows": 64, "draws": 999}}


@pytest.fixture(scope="session")
def resources(tmp_path_factory):
    corpus = [toy.plain_text(100, seed) for seed in range(100, 112)]
    frequency = toy.semantic_map().frequency
    return Resources(toy.tokenizer(), frequency, "toy", corpus, tmp_path_factory.mktemp("baselines"))


@pytest.fixture
def toy_embedder(monkeypatch):
    """A bag of hashed words stands in for the sentence embedder. The networks are the real ones, narrower."""
    from pasa.bench.baselines import networks

    table = np.random.default_rng(0).normal(size=(4096, 48)).astype(np.float32)

    def embed(name, device, texts):
        rows = [[0, *(zlib.crc32(word.encode()) % 4096 for word in text.split())] for text in texts]
        sums = np.array([table[row].sum(axis=0) for row in rows])
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)

    monkeypatch.setattr(networks, "embed", embed)
    monkeypatch.setattr(networks, "_HIDDEN", 64)
    monkeypatch.setattr(networks, "_STEPS", 60)


@pytest.fixture
def build(resources, toy_embedder):
    return lambda name, **options: BASELINES[name](resources, **{**QUICK.get(name, {}), **options})


@pytest.fixture(scope="session")
def read(resources):
    """Read tokens as the benchmark does, with the toy language's own model as the surrogate."""

    def run(scheme, tokens):
        tokens = np.array(tokens, np.int64)
        if scheme.groups is None:
            return scheme.read(tokens)
        masses = np.zeros((len(tokens), len(resources.frequency)), np.float32)
        for row, previous in zip(masses, [0, *tokens.tolist()], strict=False):
            row[toy.word_ids()] = toy.next_word(previous)
        return scheme.read(tokens, (masses[start : start + 32] for start in range(0, len(tokens), 32)))

    return run
