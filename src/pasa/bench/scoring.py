"""Detection from text, by the detector's own steps, with one key-free reading serving many keys."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from pasa import __version__
from pasa.bench.interfaces import Sample
from pasa.bench.registry import Built
from pasa.bench.stages import batches, timed
from pasa.bench.workshop import Workshop
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.detection.detector import encode, read_all
from pasa.detection.normalise import views
from pasa.detection.surrogate import Surrogate
from pasa.detection.verdict import MIN_TOKENS, Attempt, conclude
from pasa.profiles.profile import Profile
from pasa.results import DEFAULT_FPR


@dataclass(frozen=True)
class Tester:
    """One scheme's detector on one rig. `surrogate` is None when it reads without a model."""

    shop: Workshop
    profile: Profile
    built: Built
    surrogate: str | None
    with_prompt: bool

    @classmethod
    def of(cls, shop: Workshop, rig_name: str, name: str) -> "Tester":
        rig, entry, built = shop.suite.rigs[rig_name], shop.suite.scheme(name), shop.scheme(rig_name, name)
        model_free = entry.fast or built.value.groups is None
        surrogate = None if model_free else entry.surrogate or rig.surrogate
        # The map serves only for detail on single tokens, which is never asked for here.
        parts = built.value, shop.tokenizer(rig.model), SemanticMap.of([0])
        profile = Profile(name, rig.model, surrogate or "", entry.use, *parts, keys=())
        return cls(shop, profile, built, surrogate, entry.with_prompt)

    def score(
        self, samples: Sequence[Sample], keys: Sequence[Sequence[int]], batch: int
    ) -> list[dict[str, Any]]:
        """For each sample: `tokens`, `spans`, and a `log10_p` and a `statistic` for each of its keys."""
        rows = []
        for start, part in batches(samples, batch):
            numbers = keys[start : start + batch]
            settings = [
                self.built.identity,
                self.profile.model,
                self.surrogate,
                self.with_prompt,
                self.shop.suite.seed,
            ]
            inputs = [__version__, settings, [asdict(sample) for sample in part], numbers]
            rows += self.shop.cache.get("score", inputs, partial(self.test, part, numbers))
        return rows

    def test(self, samples: Sequence[Sample], numbers: Sequence[Sequence[int]]) -> list[dict[str, Any]]:
        self.built.prepare()
        surrogate, keys = self.load_surrogate(), [[self.shop.key(n) for n in row] for row in numbers]
        return timed(lambda: detect(self.profile, surrogate, samples, keys, self.with_prompt))

    def load_surrogate(self) -> Surrogate | None:
        if (name := self.surrogate) is None:
            return None
        return self.shop.hold(
            ("surrogate", name, self.profile.model),
            lambda: Surrogate(name, self.profile.tokenizer, self.shop.device),
        )


def detect(
    profile: Profile,
    surrogate: Surrogate | None,
    samples: Sequence[Sample],
    keys: Sequence[Sequence[Key]],
    with_prompt: bool = False,
) -> list[dict[str, Any]]:
    """What `Detector` would say of each sample under each of its keys alone. Too little text gets p = 1."""
    readable = [(item, view) for item, sample in enumerate(samples) for view in views(sample.text)]
    encoded = encode(profile, [view.text for _, view in readable])
    jobs = [
        (item, view, tokens)
        for (item, view), tokens in zip(readable, encoded, strict=True)
        if len(tokens) >= MIN_TOKENS and not view.text.isspace()
    ]
    leads = (
        encode(profile, [views(samples[item].prompt)[0].text for item, *_ in jobs]) if with_prompt else None
    )
    best: dict[int, list[Attempt]] = {}
    for index, reading in read_all(profile.scheme, [tokens for *_, tokens in jobs], surrogate, leads):
        item, view, tokens = jobs[index]
        attempts = [
            Attempt(profile, key, view, tokens, profile.scheme.score(reading, key), -math.log(view.share))
            for key in keys[item]
        ]
        pairs = zip(best.get(item, attempts), attempts, strict=True)
        best[item] = [min(pair, key=lambda attempt: attempt.rank) for pair in pairs]
    return [_row(best.get(item), len(keys[item])) for item in range(len(samples))]


def _row(attempts: list[Attempt] | None, keys: int) -> dict[str, Any]:
    if attempts is None:
        return {"tokens": 0, "spans": [], "log10_p": [0.0] * keys, "statistic": [None] * keys}
    result = conclude(attempts[0], DEFAULT_FPR, (), False)
    statistics = [float(attempt.score.statistic) for attempt in attempts]
    return {
        "tokens": result.tokens,
        "spans": [[span.start, span.end] for span in result.spans],
        "log10_p": [min(float(attempt.rank[0]), 0.0) / math.log(10) for attempt in attempts],
        "statistic": [value if math.isfinite(value) else None for value in statistics],
    }
