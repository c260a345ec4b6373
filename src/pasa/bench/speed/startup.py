"""`pasa detect --fast` on one page, in a new process each time."""

import statistics
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pasa.bench.speed.figures import Row, cost, opening, row

_PAGE_CHARACTERS = 3000
_RUNS = 7
_EXTRAS = {"torch", "transformers", "pyarrow", "fastapi", "starlette", "pypdfium2", "openpyxl", "ray"}


def measure(profile_dir: Path, texts: Sequence[str]) -> list[Row]:
    """Importing no extra's package makes this what a base install does."""
    with tempfile.TemporaryDirectory() as scratch:
        page = Path(scratch) / "page.txt"
        page.write_text("\n".join(opening(texts, _PAGE_CHARACTERS))[:_PAGE_CHARACTERS], encoding="utf-8")
        call = ["-m", "pasa", "detect", "--fast", "--profile", profile_dir, page]
        watched = cost([sys.executable, "-X", "importtime", *call], every=0.002)
        seconds = [cost([sys.executable, *call], every=None).seconds for _ in range(_RUNS)]
    imported = {line.rpartition("|")[2].strip() for line in watched.logged.splitlines()}
    return [
        row(f"detect --fast on one page, median of {_RUNS}", statistics.median(seconds), "s"),
        row("the slowest of them", max(seconds), "s"),
        row("peak memory", watched.megabytes, "MB"),
        row("packages imported from extras", len(imported & _EXTRAS), "packages"),
    ]
