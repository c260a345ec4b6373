"""Detection from text, by the detector's own steps, with one key-free reading serving many keys."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from typing import Any

from pasa import __version__
from pasa.bench.experiment import Experiment
from pasa.bench.interfaces import Sample
from pasa.bench.registry import Built
from pasa.bench.replays import SharedSurrogate
from pasa.bench.rewrites import Planting
from pasa.bench.stages import batches, timed
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.detection.candidates import candidates
from pasa.detection.samples import samples as read_samples
from pasa.detection.surrogate import Surrogate
from pasa.detection.verdict import Request, Tally
from pasa.profiles.profile import Profile
from pasa.profiles.ring import Keyring
from pasa.results import DEFAULT_FPR

# The keys that one text is tested under: the suite's, by their numbers, or planted ones.
Keys = Sequence[int] | Planting


@dataclass(frozen=True)
class Tester:
    """One scheme's detector on one rig. `surrogate` is None when it reads without a model."""

    experiment: Experiment
    profile: Profile
    built: Built
    surrogate: str | None
    with_prompt: bool
    share_replays: bool

    @classmethod
    def of(cls, experiment: Experiment, rig_name: str, name: str, tenants: tuple[str, ...] = ()) -> "Tester":
        rig, entry, built = (
            experiment.suite.rigs[rig_name],
            experiment.suite.scheme(name),
            experiment.scheme(rig_name, name),
        )
        model_free = entry.fast or built.value.groups is None
        surrogate = None if model_free else entry.surrogate or rig.surrogate
        # The map serves only for detail on single tokens, which is never asked for here.
        parts = built.value, experiment.tokenizer(rig.model), SemanticMap.of([0])
        profile = Profile(
            name, rig.model, surrogate, entry.use, *parts, keys=(), keyring=Keyring("", tenants=tenants)
        )
        return cls(experiment, profile, built, surrogate, entry.with_prompt, rig.share_replays)

    def score(self, samples: Sequence[Sample], keys: Sequence[Keys], batch: int) -> list[dict[str, Any]]:
        """For each sample, a `log10_p` and a `statistic` for each of its keys.

        `tokens`, `spans`, their `sure` parts and `tenant` are those under its first key.
        """
        rows = []
        for start, part in batches(samples, batch):
            wanted = keys[start : start + batch]
            names = [row.identity if isinstance(row, Planting) else row for row in wanted]
            settings = [
                self.built.identity,
                self.profile.model,
                self.surrogate,
                self.with_prompt,
                self.experiment.suite.seed,
                len(self.profile.tenants),
                getattr(self.built.value, "weights_id", None),
            ]
            inputs = [__version__, settings, [asdict(sample) for sample in part], names]
            rows += self.experiment.cache.get("score", inputs, partial(self.test, part, wanted))
        return rows

    def test(self, samples: Sequence[Sample], wanted: Sequence[Keys]) -> list[dict[str, Any]]:
        self.built.prepare()
        surrogate = self.load_surrogate()
        keys = [
            row.keys() if isinstance(row, Planting) else [*map(self.experiment.key, row)] for row in wanted
        ]
        return timed(lambda: detect(self.profile, surrogate, samples, keys, self.with_prompt))

    def load_surrogate(self) -> Surrogate | None:
        if (name := self.surrogate) is None:
            return None
        folder = self.experiment.cache.folder / "replay"
        load = partial(SharedSurrogate, folder) if self.share_replays else Surrogate
        return self.experiment.hold(
            ("surrogate", name, self.profile.model, self.share_replays),
            lambda: load(name, self.profile.tokenizer, self.experiment.device),
        )


def detect(
    profile: Profile,
    surrogate: Surrogate | None,
    samples: Sequence[Sample],
    keys: Sequence[Sequence[Key]],
    with_prompt: bool = False,
) -> list[dict[str, Any]]:
    """What `Detector` would say of each sample under each of its keys alone. Too little text gets p = 1."""

    @cache
    def request(key: Key, locate: bool) -> Request:
        [alone] = candidates([replace(profile, keys=(key,))], None).values()
        return Request({profile: alone}, DEFAULT_FPR, locate)

    tallies = [
        [Tally(sample.text, request(key, locate=not place)) for place, key in enumerate(row)]
        for sample, row in zip(samples, keys, strict=True)
    ]
    prompts = [sample.prompt for sample in samples] if with_prompt else None
    seconds = [0.0] * len(samples)
    for read in read_samples([sample.text for sample in samples], [profile], lambda _: surrogate, prompts):
        item, began = read.source.section.item, time.process_time()
        for tally in tallies[item]:
            tally.add(read)
        seconds[item] += time.process_time() - began
    return [{**_row(row), "scoring_seconds": spent} for row, spent in zip(tallies, seconds, strict=True)]


def _row(tallies: list[Tally]) -> dict[str, Any]:
    findings = [winner[1] for tally in tallies if (winner := tally.best())]
    if not findings:
        return {"tokens": 0, "spans": [], "log10_p": [0.0] * len(tallies), "statistic": [None] * len(tallies)}
    result = tallies[0].result()
    return {
        "tokens": result.tokens,
        "tenant": result.tenant,
        "spans": [[span.start, span.end] for span in result.spans],
        "sure": [[span.sure_start, span.sure_end] for span in result.spans if span.sure_start is not None],
        "log10_p": [min(float(each.log_p), 0.0) / math.log(10) for each in findings],
        "statistic": [float(each.statistic) if math.isfinite(each.statistic) else None for each in findings],
    }
