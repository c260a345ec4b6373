"""Build a semantic map for a tokenizer, with every slow step cached."""

import hashlib
import io
import json
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from tokenizers import Tokenizer

from pasa.core.arrays import Floats, Ints
from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError
from pasa.files import cache_folder, write_atomically
from pasa.profiles import clustering
from pasa.profiles.vocabulary import Vocabulary, guess_frequency, read_vocabulary

METHODS = ("fine", "balanced", "plain", "random")
DEFAULT_EMBEDDER = "sentence-transformers/all-MiniLM-L6-v2"

_PAPER_CLUSTERS = 4
_MANY = 10_000
# The choice between two frequent words is worth more as evidence than as robustness.
_TOO_FREQUENT_TO_MERGE = 1e-4
_CACHE_VERSION = 1


@dataclass(frozen=True)
class MapRecipe:
    """`fine` suits the layered scheme; `balanced` and `plain` suit the paper's; `random` is a control."""

    method: str = "fine"
    clusters: int | None = None
    embedder: str = DEFAULT_EMBEDDER
    template: str = "{}"
    trust_remote_code: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise UsageError(f"there is no map method {self.method!r}: choose from {', '.join(METHODS)}")
        if self.clusters is not None and not (isinstance(self.clusters, int) and self.clusters >= 2):
            raise UsageError("a map needs at least 2 clusters to carry a mark")
        if "{}" not in self.template:
            raise UsageError("the template needs {} where the token goes")

    @property
    def expected_size(self) -> int:
        """About how many clusters the map will have. A fine one has thousands, however few of them merge."""
        return _MANY if self.method == "fine" else min(self.clusters or _PAPER_CLUSTERS, _MANY)

    @classmethod
    def for_scheme(cls, scheme: str, method: str | None = None, **options: Any) -> "MapRecipe":
        names = [field.name for field in fields(cls)]
        if unknown := sorted(set(options) - set(names)):
            raise UsageError(f"a map has no option {unknown[0]!r}: it takes {', '.join(names)}")
        return cls(method or ("balanced" if scheme == "paper" else "fine"), **options)


def build_map(
    tokenizer: Tokenizer, model: str | None, recipe: MapRecipe, device: str | None = None
) -> SemanticMap:
    """`model`, or else the tokenizer, supplies token frequencies. Clusters go from the most frequent down."""
    vocabulary = read_vocabulary(tokenizer)
    words = [vocabulary.forms, vocabulary.form_of.tolist()]

    def measure_frequency() -> Floats:
        if model is None:
            return guess_frequency(tokenizer)
        from pasa.profiles.measure import token_frequency

        return token_frequency(model, len(vocabulary.form_of), device)

    def measure_vectors() -> Floats:
        from pasa.profiles.measure import embed

        return embed(vocabulary.forms, recipe.embedder, recipe.template, recipe.trust_remote_code, device)

    def vectors() -> Floats:
        return _cached(["vectors", words, _identity(recipe.embedder), recipe.template], measure_vectors)

    frequency = _cached(["frequency", words, _identity(model)], measure_frequency)
    clusters = _cached(
        ["clusters", words, _identity(model), _identity(recipe.embedder), asdict(recipe)],
        lambda: _cluster(vocabulary, frequency, vectors, recipe),
    )
    return SemanticMap(clusters, frequency, vocabulary.fragment)


def _cluster(
    vocabulary: Vocabulary, frequency: Floats, vectors: Callable[[], Floats], recipe: MapRecipe
) -> Ints:
    form_frequency = np.bincount(vocabulary.form_of, frequency).astype(np.float64)
    count = recipe.clusters or _PAPER_CLUSTERS
    if recipe.method == "random":
        labels: Ints = np.random.default_rng(0).integers(count, size=len(vocabulary.forms))
    elif recipe.method == "fine":
        is_word = np.array([len(form) > 2 and form.isalpha() for form in vocabulary.forms])
        labels = clustering.fine(
            vectors(), is_word & (form_frequency < _TOO_FREQUENT_TO_MERGE), recipe.clusters
        )
    else:
        labels = clustering.coarse(vectors(), form_frequency, count, recipe.method == "balanced")
    labels = np.unique(labels, return_inverse=True)[1]
    rank = np.argsort(np.argsort(-np.bincount(labels, form_frequency), kind="stable"))
    return rank[labels][vocabulary.form_of]


def _identity(name: str | None) -> object:
    """A folder's content can change under its name."""
    if name is None or not (folder := Path(name)).is_dir():
        return name
    return [
        str(folder.resolve()),
        [(file.name, file.stat().st_mtime_ns) for file in sorted(folder.iterdir())],
    ]


def _cached(inputs: list[object], compute: Callable[[], Any]) -> Any:
    digest = hashlib.sha256(json.dumps([_CACHE_VERSION, inputs]).encode()).hexdigest()
    path = cache_folder() / "maps" / f"{inputs[0]}-{digest[:32]}.npy"
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError):
        array = compute()
    content = io.BytesIO()
    np.save(content, array)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content.getvalue())
    except OSError as error:
        logging.getLogger("pasa").warning(
            "cannot cache in %s (%s): set PASA_CACHE", path.parent, error.strerror
        )
    return array
