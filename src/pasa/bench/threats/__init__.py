"""`pasa bench threats`: how far someone without the key gets at having other text flagged."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pasa.bench.cache import Cache
from pasa.bench.report import tables
from pasa.bench.threats import borrowing, framing, learning
from pasa.errors import UsageError

Rows = list[dict[str, Any]]

_NOTE = "Flagged means p ≤ 1e-4. Shares run from 0 to 1, and brackets hold 95% intervals."


def run(out: Path, data: Path | None, only: list[str] | None) -> int:
    """Parts that `only` leaves out keep their earlier figures."""
    cache = Cache(out / "cache")
    parts: dict[str, Callable[[], Rows]] = {
        "borrowing": lambda: borrowing.measure(cache, data),
        "learning": learning.measure,
        "framing": framing.measure,
    }
    if unknown := sorted(set(only or ()) - set(parts)):
        raise UsageError(f"threats has no part {unknown[0]!r}: choose from {', '.join(parts)}")
    out.mkdir(parents=True, exist_ok=True)
    earlier = tables.earlier_results(out) if only else {}
    results = {name: earlier[name] for name in parts if name in earlier}
    for name in dict.fromkeys(only or parts):
        print(f"measuring {name}", file=sys.stderr)
        results[name] = parts[name]()
        shown = [tables.Table(part.capitalize(), rows) for part, rows in results.items()]
        tables.write(out, "Threats", results, shown, _NOTE)
    print(out / "report.html")
    return 0
