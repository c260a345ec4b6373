"""A suite's report.html, made from results.json alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pasa.bench.report import columns, html, plots
from pasa.bench.report.columns import Column
from pasa.bench.report.plots import Cell


@dataclass(frozen=True)
class Grid:
    """Each row is its labels and its figures. Columns and labels that no row fills are left out."""

    labels: list[str]
    columns: dict[str, Column]
    rows: list[tuple[list[str], dict[str, Any]]]

    @classmethod
    def of(
        cls, rows: Sequence[tuple[dict[str, str], dict[str, Any]]], wanted: Mapping[str, Column]
    ) -> "Grid":
        labels = [name for name in rows[0][0] if any(row[name] != "clean" for row, _ in rows)] if rows else []
        filled = {name: column for name, column in wanted.items() if any(name in found for _, found in rows)}
        return cls(labels, filled, [([row[name] for name in labels], found) for row, found in rows])

    def count(self, figures: dict[str, Any]) -> int:
        """How many samples stand behind a row's first figure."""
        return next(figures[name]["n"] for name in self.columns if name in figures)


def render(results: dict[str, Any]) -> str:
    sections = [
        _section(table, [cell for cell in results["cells"] if cell["table"] == table["id"]])
        for table in results["suite"]["tables"]
    ]
    done = sum(cell["status"] == "done" for cell in results["cells"])
    return html.render("suite.html", **results, title=results["suite"]["title"], sections=sections, done=done)


def _section(table: dict[str, Any], cells: list[Cell]) -> dict[str, Any]:
    done = [cell for cell in cells if cell["status"] == "done"]
    done.sort(key=lambda cell: table["attacks"].index(cell["attack"]))
    rows = [(_labels(cell), cell["figures"]) for cell in done if cell["figures"]]
    grouped = [
        ({**_labels(cell), "Group": name}, found) for cell in done for name, found in cell["groups"].items()
    ]
    main = columns.MAIN[table["kind"]]
    asides = {
        "False alarms on the negatives": Grid.of([row for row in rows if "auroc" in row[1]], columns.ALARMS),
        "What the attack kept": Grid.of([row for row in rows if "similarity" in row[1]], columns.CHECKS),
    }
    curves = [cell for cell in done if cell["roc"]]
    plot = ""
    if done and table["axis"]:
        plot = plots.ablation(table, done)
    elif curves:
        plot = plots.roc_curves(table["id"], curves)
    return {
        "table": table,
        "grids": [grid for grid in (Grid.of(rows, main), Grid.of(grouped, main)) if grid.rows],
        "asides": {title: grid for title, grid in asides.items() if grid.rows},
        "plot": plot,
        "draws": sorted({cell["planted"] for cell in done if cell.get("planted")}),
        "missing": [cell for cell in cells if cell["status"] != "done"],
    }


def _labels(cell: Cell) -> dict[str, str]:
    return {
        "Attack": cell["attack"],
        "Scheme": cell["scheme"] + (" (planted)" if cell.get("planted") else ""),
    }
