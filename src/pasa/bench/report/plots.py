"""ROC curves and ablation plots, as inline SVG."""

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

Cell = dict[str, Any]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_DASHES = ("-", "--", ":")
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # names come from the suite, and stay text
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}
_PER_ROW = 3


def roc_curves(name: str, cells: Sequence[Cell]) -> str:
    """A panel for each attack."""
    attacks, schemes = (list(dict.fromkeys(cell[part] for cell in cells)) for part in ("attack", "scheme"))

    def draw(panel: Any, attack: str) -> None:
        for cell in (cell for cell in cells if cell["attack"] == attack):
            panel.plot(
                *zip(*cell["roc"], strict=True), label=cell["scheme"], **_look(schemes.index(cell["scheme"]))
            )
        panel.set(title=attack, xscale="log", xlabel="human texts flagged", ylabel="marked texts found")
        panel.set_xticks([1e-3, 1e-2, 0.1, 1], ["0.1%", "1%", "10%", "100%"])
        panel.minorticks_off()
        _as_share(panel)

    return _svg(name, attacks, draw)


def ablation(table: dict[str, Any], cells: Sequence[Cell]) -> str:
    """The axis runs over the schemes or the attacks, and each of the others is a line."""
    axis = table["axis"]
    along, across = ("scheme", "attack") if axis["over"] == "schemes" else ("attack", "scheme")
    titles = {"found_1e-2": "found at p ≤ 0.01", "found_1e-4": "found at p ≤ 1e-4", "auroc": "AUROC"}

    def draw(panel: Any, metric: str) -> None:
        for number, line in enumerate(table[across + "s"]):
            points = [cell for cell in cells if cell[across] == line and metric in cell["figures"]]
            places = [table[axis["over"]].index(cell[along]) + number * 0.03 for cell in points]
            figures = [cell["figures"][metric] for cell in points]
            errors = [[abs(each[end] - each["value"]) for each in figures] for end in ("low", "high")]
            values = [each["value"] for each in figures]
            if points:
                panel.errorbar(
                    places, values, errors, label=line, marker="o", ms=4, elinewidth=0.8, **_look(number)
                )
        labels = [value if isinstance(value, str) else f"{value:g}" for value in axis["values"]]
        panel.set_xticks(range(len(labels)), labels, rotation=20 if sum(map(len, labels)) > 24 else 0)
        panel.set(title=titles[metric], xlabel=axis["label"])
        if metric != "auroc":
            _as_share(panel)

    return _svg(
        table["id"], [name for name in titles if any(name in cell["figures"] for cell in cells)], draw
    )


def _look(number: int) -> dict[str, Any]:
    lap, colour = divmod(number, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _DASHES[lap % len(_DASHES)], "linewidth": 1.5}


def _as_share(panel: Any) -> None:
    panel.set_ylim(-0.03, 1.03)
    panel.yaxis.set_major_formatter(PercentFormatter(1, 0))


def _svg(name: str, subjects: Sequence[str], draw: Callable[[Any, str], None]) -> str:
    rows, columns = -(-len(subjects) // _PER_ROW), min(len(subjects), _PER_ROW)
    content = io.StringIO()
    with matplotlib.rc_context({**_STYLE, "svg.hashsalt": name}):
        figure = Figure(figsize=(min(3.9 * columns, 8.6) + 1.7, 2.9 * rows), layout="constrained")
        legend: dict[str, Any] = {}
        for place, subject in enumerate(subjects, 1):
            panel = figure.add_subplot(rows, columns, place)
            draw(panel, subject)
            legend |= {
                label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
            }
        figure.legend(legend.values(), legend.keys(), loc="outside right center")
        figure.savefig(content, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = content.getvalue()
    # Group ids would repeat from plot to plot, and nothing refers to them.
    return re.sub(r"\s+", " ", re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])).replace("> <", "><")
