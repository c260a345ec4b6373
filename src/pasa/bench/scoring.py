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
from pasa.detection.candidates import Candidates
from pasa.detection.samples import samples as read_samples
from pasa.detection.surrogate import Surrogate
from pasa.detection.verdict import Request, Tally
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
    tallies = [
        [
            # Only the first key's spans are reported.
            Tally(
                sample.text,
                Request({profile: Candidates(profile, {key.id: key}, 1.0)}, DEFAULT_FPR, locate=not place),
            )
            for place, key in enumerate(row)
        ]
        for sample, row in zip(samples, keys, strict=True)
    ]
    prompts = [sample.prompt for sample in samples] if with_prompt else None
    for read in read_samples([sample.text for sample in samples], [profile], lambda _: surrogate, prompts):
        for tally in tallies[read.source.section.item]:
            tally.add(read)
    return [_row(row) for row in tallies]


def _row(tallies: list[Tally]) -> dict[str, Any]:
    findings = [winner[1] for tally in tallies if (winner := tally.best())]
    if not findings:
        return {"tokens": 0, "spans": [], "log10_p": [0.0] * len(tallies), "statistic": [None] * len(tallies)}
    result = tallies[0].result()
    return {
        "tokens": result.tokens,
        "spans": [[span.start, span.end] for span in result.spans],
        "sure": [[span.sure_start, span.sure_end] for span in result.spans if span.sure_start is not None],
        "log10_p": [min(float(each.log_p), 0.0) / math.log(10) for each in findings],
        "statistic": [float(each.statistic) if math.isfinite(each.statistic) else None for each in findings],
    }
