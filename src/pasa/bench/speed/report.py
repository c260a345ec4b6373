"""The figures as JSON, as a page, and as Markdown tables for the docs."""

import html
import json
import platform
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from pasa import __version__
from pasa.files import write_atomically
from pasa.scan.local import usable_cores

_HEADINGS = ("What", "Value", "Ratio")
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>pasa: speed</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }}
table {{ border-collapse: collapse; width: 100% }}
th, td {{ border-bottom: 1px solid #ccc; padding: .3rem .6rem; text-align: right }}
th:first-child, td:first-child {{ text-align: left }}
</style>
<h1>Speed</h1>
{}
</html>
"""


def conditions() -> dict[str, Any]:
    """`busy` is the share of the CPU that other work was using just before a part began."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return {
        "measured": datetime.now(UTC).isoformat(timespec="seconds"),
        "machine": f"{processor}, {usable_cores()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB",
        "software": f"pasa {__version__}, Python {platform.python_version()}",
        "busy": psutil.cpu_percent(0.5) / 100,
    }


def write(out: Path, parts: dict[str, dict[str, Any]]) -> None:
    files = {
        "results.json": json.dumps({"format": 1, "suite": "speed", "parts": parts}, indent=2) + "\n",
        "report.html": _PAGE.format("\n".join(_html(name, part) for name, part in parts.items())),
        "tables.md": "\n".join(_markdown(name, part) for name, part in parts.items()),
    }
    for name, content in files.items():
        write_atomically(out / name, content.encode())


def _html(name: str, part: dict[str, Any]) -> str:
    def line(tag: str, cells: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    table = line("th", _HEADINGS) + "".join(line("td", cells) for cells in _cells(part))
    return f"<h2>{_title(name)}</h2>\n<p>{html.escape(_caption(part))}</p>\n<table>\n{table}</table>"


def _markdown(name: str, part: dict[str, Any]) -> str:
    rows = [_HEADINGS, ("---", "--:", "--:"), *_cells(part)]
    table = "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n" for cells in rows)
    return f"### {_title(name)}\n\n{_caption(part)}\n\n{table}"


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _caption(part: dict[str, Any]) -> str:
    caption = f"{part['machine']}, {part['busy']:.0%} busy beforehand; {part['software']}."
    return f"{caption} Failed: {part['error']}" if "error" in part else caption


def _cells(part: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    for row in part["rows"]:
        yield (
            row["what"],
            "not run" if row["value"] is None else f"{_number(row['value'])} {row['unit']}",
            _number(row["ratio"]) if row.get("ratio") is not None else "",
        )


def _number(value: float) -> str:
    """Counts in full, and measurements to three figures."""
    if isinstance(value, int):
        return f"{value:,}"
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"
