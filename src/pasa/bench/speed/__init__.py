"""`pasa bench speed`: pasa's speed and memory, each beside its peer in the same run."""

import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from pasa.errors import PasaError, UsageError, first_line, needs_extra

# Each is a module here with `measure(profile_dir, texts)`, but `batches`, which takes only the device.
PARTS = (
    "scanning",
    "surrogate",
    "startup",
    "documents",
    "service",
    "batches",
    "marking",
    "serving",
    "front_door",
)
_ON_A_DEVICE = "batches"
_MODEL, _SURROGATE = "openai-community/gpt2", "distilbert/distilgpt2"


def run(out: Path, data: Path | None, only: list[str] | None, device: str | None = None) -> int:
    """Parts that `only` leaves out keep their earlier figures, with their own date and machine."""
    from pasa.bench.speed import report

    if unknown := set(only or ()) - set(PARTS):
        raise UsageError(f"there is no part {min(unknown)!r}: choose from {', '.join(PARTS)}")
    if device not in (None, "cpu"):
        if set(only or ()) - {_ON_A_DEVICE}:
            raise UsageError(f"--device {device} measures the part {_ON_A_DEVICE!r} alone: drop --only")
        only = [_ON_A_DEVICE]
    names = [name for name in PARTS if not only or name in only]
    parts, failed = report.earlier_parts(out) if only else {}, False
    with tempfile.TemporaryDirectory() as scratch:
        # A machine with a GPU may have no way to download, and its one part needs no model and no text.
        corpus: tuple[object, ...] = ()
        if names != [_ON_A_DEVICE]:
            texts = _news(out, data)
            corpus = _profile(Path(scratch) / "speed"), texts
        out.mkdir(parents=True, exist_ok=True)
        for name in names:
            print(f"measuring {name}", file=sys.stderr)
            arguments = (device or "cpu",) if name == _ON_A_DEVICE else corpus
            parts[name] = {**report.conditions(), **_measure(name, *arguments)}
            failed |= "error" in parts[name]
            report.write(out, {name: parts[name] for name in PARTS if name in parts})
    print(out / "report.html")
    return int(failed)


def _measure(name: str, *arguments: object) -> dict[str, Any]:
    try:
        with needs_extra("all"):
            return {"rows": import_module(f"{__name__}.{name}").measure(*arguments)}
    except (PasaError, OSError) as error:
        print(f"{name} failed: {error}", file=sys.stderr)
        return {"rows": [], "error": first_line(error)}


def _news(out: Path, folder: Path | None) -> list[str]:
    from pasa.bench import data
    from pasa.bench.cache import Cache
    from pasa.bench.suite import Data, Hub

    hub = Hub(path="allenai/c4", name="realnewslike", split="validation")
    news = data.load("news", Data(file="c4_news.jsonl", hub=hub), folder, Cache(out / "cache"))
    return [row.prompt + row.text for row in news.rows]


def _profile(folder: Path) -> Path:
    from pasa.profiles.profile import Profile

    if chosen := os.environ.get("PASA_BENCH_PROFILE"):
        Profile.load(chosen)
        return Path(chosen).absolute()
    Profile.create(folder, _MODEL, surrogate=_SURROGATE)
    return folder
