"""`pasa bench threats`: how far someone without the key gets at having other text flagged."""

import json
import sys
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

from pasa.bench.cache import Cache
from pasa.bench.threats import borrowing, framing, learning
from pasa.errors import UsageError
from pasa.files import write_atomically

Rows = list[dict[str, Any]]


def run(out: Path, data: Path | None, only: list[str] | None) -> int:
    cache = Cache(out / "cache")
    parts: dict[str, Callable[[], Rows]] = {
        "borrowing": lambda: borrowing.measure(cache, data),
        "learning": learning.measure,
        "framing": framing.measure,
    }
    if unknown := sorted(set(only or ()) - set(parts)):
        raise UsageError(f"threats has no part {unknown[0]!r}: choose from {', '.join(parts)}")
    out.mkdir(parents=True, exist_ok=True)
    results = {}
    for name in only or parts:
        print(f"measuring {name}", file=sys.stderr)
        results[name] = parts[name]()
    write_atomically(out / "results.json", json.dumps({"format": 1, **results}, indent=1).encode())
    write_atomically(out / "report.html", _page(results).encode())
    print(out / "report.html")
    return 0


def _page(results: dict[str, Rows]) -> str:
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Threats</title>',
        "<style>body{font:15px system-ui;margin:2em}td,th{padding:.3em 1em;text-align:left}</style>",
        "<h1>Threats</h1><p>Flagged means p &le; 1e-4. Brackets hold 95% intervals.</p>",
    ]
    for name, rows in results.items():
        lines.append(f"<h2>{name.title()}</h2><table><tr>" + "".join(f"<th>{column}" for column in rows[0]))
        lines.extend("<tr>" + "".join(f"<td>{_cell(value)}" for value in row.values()) for row in rows)
        lines.append("</table>")
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return "{value:.2f} [{low:.2f}, {high:.2f}], n={n}".format(**value)
    return "" if value is None else escape(str(value))
