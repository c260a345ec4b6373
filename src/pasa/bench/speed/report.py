"""The conditions of a measurement, and its figures as a table."""

import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from pasa import __version__
from pasa.bench.report import machine, tables
from pasa.bench.speed.figures import Row
from pasa.processes import usable_cores


def conditions() -> dict[str, Any]:
    """`busy` is the share of the CPU that other work was using just before a part began."""
    memory = psutil.virtual_memory().total / 2**30
    return {
        "measured": datetime.now(UTC).isoformat(timespec="seconds"),
        "machine": f"{machine.processor()}, {usable_cores()} cores, {memory:.0f} GiB",
        "software": f"pasa {__version__}, Python {platform.python_version()}",
        "busy": psutil.cpu_percent(0.5) / 100,
    }


def earlier_parts(out: Path) -> dict[str, dict[str, Any]]:
    results = tables.earlier_results(out)
    return results.get("parts", {}) if results.get("suite") == "speed" else {}


def write(out: Path, parts: dict[str, dict[str, Any]]) -> None:
    shown = [_table(name, part) for name, part in parts.items()]
    tables.write(out, "Speed", {"suite": "speed", "parts": parts}, shown)


def _table(name: str, part: dict[str, Any]) -> tables.Table:
    caption = f"{part['machine']}, {part['busy']:.0%} busy beforehand; {part['software']}."
    if "error" in part:
        caption += f" Failed: {part['error']}"
    return tables.Table(name.replace("_", " ").capitalize(), list(map(_cells, part["rows"])), caption)


def _cells(row: Row) -> dict[str, str]:
    return {
        "What": row["what"],
        "Value": "not run" if row["value"] is None else f"{_number(row['value'])} {row['unit']}",
        "Ratio": "" if row.get("ratio") is None else _number(row["ratio"]),
    }


def _number(value: float) -> str:
    """Counts in full, and measurements to three figures."""
    if isinstance(value, int):
        return f"{value:,}"
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"
