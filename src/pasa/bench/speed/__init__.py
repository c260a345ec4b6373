"""`pasa bench speed`: pasa's speed and memory, each beside its peer in the same run."""

import json
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from pasa.errors import PasaError, UsageError, first_line, needs_extra

# Each is a module here with `measure(profile_dir, texts)`.
PARTS = ("scanning", "surrogate", "startup", "documents", "service", "marking", "serving")
_MODEL, _SURROGATE = "openai-community/gpt2", "distilbert/distilgpt2"


def run(out: Path, data: Path | None, only: list[str] | None) -> int:
    """Parts that `only` leaves out keep their earlier figures, with their own date and machine."""
    from pasa.bench.speed import report

    if unknown := set(only or ()) - set(PARTS):
        raise UsageError(f"there is no part {min(unknown)!r}: choose from {', '.join(PARTS)}")
    texts = _news(out, data)
    out.mkdir(parents=True, exist_ok=True)
    parts, failed = _earlier(out / "results.json") if only else {}, False
    with tempfile.TemporaryDirectory() as scratch:
        profile_dir = _profile(Path(scratch) / "speed")
        for name in (name for name in PARTS if not only or name in only):
            print(f"measuring {name}", file=sys.stderr)
            parts[name] = {**report.conditions(), **_measure(name, profile_dir, texts)}
            failed |= "error" in parts[name]
            report.write(out, {name: parts[name] for name in PARTS if name in parts})
    print(out / "report.html")
    return int(failed)


def _measure(name: str, profile_dir: Path, texts: list[str]) -> dict[str, Any]:
    try:
        with needs_extra("all"):
            return {"rows": import_module(f"{__name__}.{name}").measure(profile_dir, texts)}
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


def _earlier(path: Path) -> dict[str, Any]:
    try:
        results = json.loads(path.read_bytes())
        return dict(results["parts"]) if results["suite"] == "speed" else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
