"""The reports of `speed`, `threats` and `lifting`, which are plain tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pasa.bench.report import html
from pasa.files import write_atomically


@dataclass(frozen=True)
class Table:
    """Every row maps the same headings to its cells. A cell is text, None, or a `metrics.Figure`."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    caption: str = ""

    @property
    def headings(self) -> list[str]:
        return list(self.rows[0]) if self.rows else []

    @property
    def cells(self) -> list[list[str]]:
        return [[_as_text(row[heading]) for heading in self.headings] for row in self.rows]


def write(out: Path, title: str, results: Mapping[str, Any], tables: Sequence[Table], note: str = "") -> None:
    """Write `results` as results.json, and `tables` as report.html and tables.md."""
    files = {
        "results.json": json.dumps({"format": 1, **results}, indent=2) + "\n",
        "report.html": html.render("tables.html", title=title, note=note, tables=tables),
        "tables.md": "\n".join(map(_markdown, tables)),
    }
    for name, content in files.items():
        write_atomically(out / name, content.encode())


def earlier_results(out: Path) -> dict[str, Any]:
    """The results.json of an earlier run, so that `--only` need not lose the other parts' figures."""
    try:
        return dict(json.loads((out / "results.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _as_text(cell: Any) -> str:
    if isinstance(cell, Mapping):
        return "{value:.3g} ({low:.3g}-{high:.3g}), n={n}".format(**cell)
    return "" if cell is None else str(cell)


def _markdown(table: Table) -> str:
    rows = [table.headings, ["---"] * len(table.headings), *table.cells] if table.rows else []
    lines = "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in rows)
    return "\n\n".join(filter(None, (f"### {table.title}", table.caption, lines))).rstrip() + "\n"
