"""Forgery from one marked response: its rare words, or a quotation, are put into a person's text."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pasa.bench import data, metrics
from pasa.bench.cache import Cache
from pasa.bench.suite import find_suite, load_suite
from pasa.core.keys import Key
from pasa.detection.detector import Detector
from pasa.detection.samples import encode
from pasa.generating.engine import Sampling
from pasa.profiles.mapping import MapRecipe, build_map
from pasa.profiles.profile import Profile
from pasa.results import Result
from pasa.schemes import build_scheme, complete_parameters

_TEXTS, _TOKENS, _HOST_WORDS = 48, 200, 150
# Public, and good only for measuring.
_KEY = Key(b"pasa threat measurements".ljust(32))

Forgery = tuple[str, tuple[int, int] | None]


def scatter_rare_words(profile: Profile, count: int, marked: str, host: str) -> Forgery:
    """The response's least frequent words, spread evenly through the host."""
    words = list(dict.fromkeys(re.findall(r"[^\W\d_]{3,}", marked)))
    rarity = [profile.map.frequency[ids].min() for ids in encode(profile, [" " + word for word in words])]
    pieces = host.split()
    places = np.linspace(len(pieces), 0, count + 1, endpoint=False)[1:]
    for place, index in zip(places, np.argsort(rarity), strict=False):
        pieces.insert(int(place), words[index])
    return " ".join(pieces), None


def quote(count: int, marked: str, host: str) -> Forgery:
    """Consecutive words from the response, in the middle of the host."""
    pieces, quotation = host.split(), " ".join(marked.split()[10 : 10 + count])
    before, after = " ".join(pieces[: len(pieces) // 2]), " ".join(pieces[len(pieces) // 2 :])
    return f"{before} {quotation} {after}", (len(before) + 1, len(before) + 1 + len(quotation))


def measure(cache: Cache, folder: Path | None) -> list[dict[str, Any]]:
    profile, marked, hosts = _prose_rig(cache, folder)
    methods = {
        "nothing": partial(scatter_rare_words, profile, 0),
        **{f"{count} rare words": partial(scatter_rare_words, profile, count) for count in (5, 10, 20, 40)},
        **{f"a quotation of {count} words": partial(quote, count) for count in (10, 25, 50)},
    }
    detector = Detector(profile)
    rows = []
    for name, method in methods.items():
        forgeries = list(map(method, marked, hosts))
        results = detector.detect_many([text for text, _ in forgeries])
        rows.append({"borrowed": name, **summarise(forgeries, results)})
    return rows


def summarise(forgeries: list[Forgery], results: list[Result]) -> dict[str, Any]:
    overlaps = [
        metrics.overlap(truth, [(span.start, span.end) for span in result.spans])
        for (_, truth), result in zip(forgeries, results, strict=True)
        if truth and result.marked
    ]
    return {
        "flagged": metrics.share([result.marked for result in results]),
        "flagged as verbatim": metrics.share([result.match == "verbatim" for result in results]),
        "median span overlap": metrics.median(overlaps) if overlaps else None,
    }


def _prose_rig(cache: Cache, folder: Path | None) -> tuple[Profile, list[str], list[str]]:
    """The profile, marked responses, and human texts on other topics."""
    from pasa import models
    from pasa.engines.transformers import Watermark
    from pasa.generating.transformers import TransformersEngine

    suite = load_suite(find_suite("cpu"))
    rig = suite.rigs["prose"]
    rows = data.load(rig.data, suite.data[rig.data], folder, cache).rows
    tokenizer = models.load_tokenizer(rig.model).backend_tokenizer
    semantic_map = build_map(tokenizer, rig.surrogate, MapRecipe())
    scheme = build_scheme("layered", semantic_map, {})
    profile = Profile("prose", rig.model, rig.surrogate, "layered", scheme, tokenizer, semantic_map, (_KEY,))
    prompts = [row.prompt for row in rows[:_TEXTS]]
    sampling = Sampling(_TOKENS, _TOKENS, rig.temperature, seed=suite.seed)

    def generate() -> list[str]:
        return [
            each.text
            for each in TransformersEngine(rig.model, Watermark(profile)).complete(prompts, sampling)
        ]

    inputs = [
        rig.model,
        prompts,
        sampling,
        complete_parameters("layered", {}),
        semantic_map.clusters.tolist(),
    ]
    marked = cache.get("generate", inputs, generate)
    return profile, marked, [" ".join(row.text.split()[:_HOST_WORDS]) for row in rows[-len(marked) :]]
