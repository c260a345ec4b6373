"""Detection with the surrogate, beside a plain float32 forward pass of the same model on the same texts."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch

from pasa import models
from pasa.bench.speed.figures import Row, opening, row
from pasa.core.arrays import Floats, Ints
from pasa.detection.detector import Detector
from pasa.detection.samples import encode, read_all
from pasa.detection.surrogate import Surrogate
from pasa.engines.transformers import Watermark
from pasa.errors import UsageError
from pasa.generating.engine import Sampling
from pasa.generating.transformers import TransformersEngine
from pasa.profiles.profile import Profile
from pasa.results import DEFAULT_FPR

_ROUNDS = 3
# Short texts score near the threshold, which is where precision could change a verdict.
_MARKED_LENGTHS = (12, 16, 24, 48)


def measure(
    profile_dir: Path, texts: Sequence[str], characters: int = 24_000, prompts: int = 24
) -> list[Row]:
    models.quieten()
    profile = Profile.load(profile_dir)
    return [*_speed(profile, texts, characters), *_agreement(profile, texts[:prompts])]


def _surrogate_of(profile: Profile) -> str:
    if profile.surrogate is None:
        raise UsageError(f"profile {profile.name!r} has no surrogate to measure")
    return profile.surrogate


def _speed(profile: Profile, texts: Sequence[str], characters: int) -> list[Row]:
    device = models.pick_device()
    model, detector = (
        models.load_language_model(_surrogate_of(profile), device, torch.float32),
        Detector(profile),
    )
    rows = [ids[: models.context_length(model)] for ids in encode(profile, opening(texts, characters))]
    chosen = [profile.tokenizer.decode(ids.tolist()) for ids in rows]

    @torch.inference_mode()
    def forward(count: int | None = None) -> None:
        for ids in rows[:count]:
            model(torch.tensor(ids[None], device=device), use_cache=False).logits[0, -1, 0].item()

    forward(1)
    detector.detect(chosen[0])
    rounds = [(_seconds(forward), _seconds(lambda: detector.detect_many(chosen))) for _ in range(_ROUNDS)]
    plain, ours = map(statistics.median, zip(*rounds, strict=True))
    tokens, precision = sum(map(len, rows)), str(models.quick_dtype(device)).removeprefix("torch.")
    return [
        row("sample", tokens, "tokens"),
        row(f"a plain float32 forward pass on {device}, median of {_ROUNDS}", tokens / plain, "tokens/s"),
        row(
            f"detection in {precision}, and against it",
            tokens / ours,
            "tokens/s",
            ratio=plain / ours,
        ),
    ]


def _agreement(profile: Profile, texts: Sequence[str]) -> list[Row]:
    longest = max(_MARKED_LENGTHS)
    sampling = Sampling(min_new_tokens=longest, max_new_tokens=longest, temperature=0.8, raw=True)
    written = TransformersEngine(profile.model, Watermark(profile)).complete(
        [t[:80] for t in texts], sampling
    )
    rows = [ids[:length] for ids in encode(profile, [w.text for w in written]) for length in _MARKED_LENGTHS]
    full, quick = _log_p(profile, rows, torch.float32), _log_p(profile, rows, None)
    found, found_quickly = (log_p <= math.log(DEFAULT_FPR) for log_p in (full, quick))
    return [
        row("short marked texts", len(rows), "texts"),
        row("found in float32", int(found.sum()), "texts"),
        row("with another verdict in the default precision", int((found != found_quickly).sum()), "texts"),
        row("largest change in log10 p", float(np.abs(full - quick).max() / math.log(10)), "decades"),
    ]


def _log_p(profile: Profile, rows: Sequence[Ints], dtype: torch.dtype | None) -> Floats:
    found = np.zeros(len(rows))
    surrogate = Surrogate(_surrogate_of(profile), profile.tokenizer, dtype=dtype)
    for index, reading in read_all(profile.scheme, rows, surrogate):
        found[index] = profile.scheme.score(reading, profile.key).log_p
    return found


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
