"""`pasa bench lifting`: what lifting a greedy request gains in detection, and costs in accuracy."""

import random
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from pasa.bench import metrics
from pasa.bench.cache import Cache
from pasa.bench.decoding import Writer
from pasa.bench.lifting.tasks import Biography, Lookup
from pasa.bench.report import tables
from pasa.bench.suite import Rig
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.detection.detector import Detector
from pasa.errors import UsageError
from pasa.profiles.profile import Profile
from pasa.schemes.protocol import Marker

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
_TASKS: dict[str, type[Biography | Lookup]] = {"lookup": Lookup, "biography": Biography}
# The model's own chat format, less a system message that would double the cost of a short answer.
_TURN = "<|im_start|>user\n{}<|im_end|>\n<|im_start|>assistant\n"
_PROMPTS = 16
# The floor is chosen on the first part, and reported on the second.
# Every batch has prompts and a key of its own, and holds all the arms.
_BATCHES = {
    "choosing": {"lookup": range(2), "biography": range(1)},
    "reporting": {"lookup": range(2, 8), "biography": range(1, 4)},
}
_NOTE = "An arm is a temperature. Found means p ≤ 1e-4 with no model, and brackets hold 95% intervals."


class Arm(NamedTuple):
    """Sample at `temperature` until the answer has `enough` nats of evidence, and greedily from then on."""

    temperature: float
    enough: float | None = None

    def __str__(self) -> str:
        if self.enough == 0:
            return "greedy"
        return f"{self.temperature:g}" + ("" if self.enough is None else f" until {self.enough:g} nats")


ARMS = (Arm(1, 0), Arm(0.3), Arm(0.5), Arm(0.7), Arm(1), Arm(1, 40))


@dataclass(frozen=True)
class LiftedMarker:
    """It is given the model's distribution at temperature 1."""

    marker: Marker
    arm: Arm

    @property
    def evidence(self) -> float:
        return self.marker.evidence

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        if self.arm.enough is not None and self.evidence >= self.arm.enough:
            return int(tokens[probabilities.argmax()])
        weights = probabilities ** (1 / self.arm.temperature)
        possible = weights > 0
        return self.marker.choose(history, tokens[possible], weights[possible] / weights.sum())


class _Experiment:
    def __init__(self, out: Path) -> None:
        folder = out / "profile"
        self._profile = Profile.load(folder) if folder.exists() else Profile.create(folder, MODEL)
        self._cache = Cache(out / "cache")

    @cached_property
    def _writer(self) -> Writer:
        return Writer(MODEL, "cpu")

    def answers(self, task: str, batch: int) -> list[dict[str, Any]]:
        """Each arm's answer to each prompt, with its grade and the model-free detector's verdict."""
        chance = random.Random(f"{task} {batch}")
        rows = list(product([_TASKS[task].draw(chance) for _ in range(_PROMPTS)], ARMS))
        prompts, limit = [_TURN.format(question.prompt) for question, _ in rows], _TASKS[task].tokens
        key = Key(f"pasa lifting {batch}".encode().ljust(32))  # public, and good only for measuring
        profile = replace(self._profile, keys=(key,), keyring=None)

        def write() -> list[dict[str, Any]]:
            print(f"writing batch {batch} of {task}", file=sys.stderr)
            rig = Rig(
                model=MODEL, surrogate=MODEL, data=task, temperature=1, top_p=1, raw=True, fixed_length=False
            )
            return self._writer.write(
                prompts, rig, limit, lambda row: LiftedMarker(profile.scheme.marker(key, row), rows[row][1])
            )

        written = self._cache.get("generate", [MODEL, profile.digest, batch, prompts, limit, ARMS], write)
        results = Detector(profile, fast=True, locate=False).detect_many(each["text"] for each in written)
        return [
            {**answer, "arm": arm, "grade": question.grade(answer["text"]), "found": result.marked}
            for (question, arm), answer, result in zip(rows, written, results, strict=True)
        ]


def run(out: Path, data: Path | None, only: list[str] | None) -> int:
    """A part that `only` leaves out keeps its earlier figures."""
    if data is not None or not set(only or ()) <= set(_BATCHES):
        raise UsageError(f"lifting writes its own prompts, and --only may name {' or '.join(_BATCHES)}")
    out.mkdir(parents=True, exist_ok=True)
    experiment, parts = _Experiment(out), dict.fromkeys(only or _BATCHES)
    rows = [row for row in tables.earlier_results(out).get("rows", ()) if row["part"] not in parts]
    for part, task in product(parts, _TASKS):
        answers = [each for batch in _BATCHES[part][task] for each in experiment.answers(task, batch)]
        for arm in ARMS:
            figures = summarise([each for each in answers if each["arm"] == arm])
            rows.append({"part": part, "task": task, "arm": str(arm), **figures})
    tables.write(out, "Lifting", {"rows": rows}, [tables.Table("Accuracy and detection", rows)], _NOTE)
    print(out / "report.html")
    return 0


def summarise(answers: list[dict[str, Any]]) -> dict[str, metrics.Figure]:
    grades = [each["grade"] for each in answers]
    return {
        "accuracy": metrics.share(grades) if set(grades) <= {0, 1} else metrics.mean(grades, most=1),
        "found": metrics.share([each["found"] for each in answers]),
        "tokens": metrics.median(each["tokens"] for each in answers),
        "nats": metrics.median(each["evidence"] for each in answers),
    }
