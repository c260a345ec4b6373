"""How each figure is headed and written."""

from collections.abc import Callable
from dataclasses import dataclass


def _percent(value: float) -> str:
    return f"{value * 100:.0f}"


def _small(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _small_percent(value: float) -> str:
    return f"{value * 100:.0f}" if value >= 0.1 else f"{value * 100:.2g}"


def _milliseconds(value: float) -> str:
    return _small(value * 1000)


@dataclass(frozen=True)
class Column:
    """A column with a `bar` shows its share as one."""

    heading: str
    write: Callable[[float], str] = _small
    unit: str = ""
    bar: bool = False


def _share(heading: str) -> Column:
    return Column(heading, _percent, "%", bar=True)


def _rate(heading: str) -> Column:
    return Column(heading, _small_percent, "%")


ALARMS = {
    "alarms_1e-2": _rate("Flagged at p ≤ 0.01"),
    "worst_key_1e-2": _rate("Worst key"),
    "alarms_1e-4": _rate("Flagged at p ≤ 1e-4"),
    "worst_key_1e-4": _rate("Worst key"),
}
CHECKS = {
    "similarity": Column("Similarity", "{:.2f}".format),
    "length_ratio": Column("Length ratio", "{:.2f}".format),
    "changed": _rate("Words changed"),
    "kept_unigrams": _rate("Words kept"),
    "kept_trigrams": _rate("3-grams kept"),
    "garbage": _rate("Unfair edits"),
    "tokens": Column("Median tokens"),
}
MAIN = {
    "detection": {
        "found_1e-2": _share("Found at p ≤ 0.01"),
        "found_1e-4": _share("Found at p ≤ 1e-4"),
        "span_overlap": Column("Median span overlap", "{:.2f}".format),
        "auroc": Column("AUROC", "{:.3f}".format),
        "fitted_1": Column("Fitted, 1%", _percent, "%"),
        "fitted_10": Column("Fitted, 10%", _percent, "%"),
        "own_fitted_1": Column("Own statistic, 1%", _percent, "%"),
    },
    "false-alarms": ALARMS,
    "shading": {
        "found_1e-4": _share("Found at p ≤ 1e-4"),
        "human_shaded": _rate("Human text shaded"),
        "marked_shaded": _share("Marked text shaded"),
        "human_sure": _rate("Human text shaded as sure"),
        "marked_sure": _share("Marked text shaded as sure"),
        "mostly_shaded": _rate("Texts with over half the human text shaded"),
    },
    "tenants": {
        "attributed": _share("Right tenant named"),
        "misattributed": _rate("Wrong tenant named"),
        "scoring_seconds": Column("Scoring, median CPU ms", _milliseconds),
    },
    "quality": {
        "perplexity": Column("Judge perplexity"),
        "repetition": _rate("Repeated 4-grams"),
        "length": Column("Tokens"),
    },
    "variety": {
        "duplicates": _rate("Duplicates"),
        "likeness": _rate("4-grams shared with the nearest answer"),
    },
    "cost": {
        "generate_cpu_seconds": Column("Generate, CPU ms", _milliseconds),
        "generate_wall_seconds": Column("Generate, wall ms", _milliseconds),
        "detect_cpu_seconds": Column("Detect, CPU ms", _milliseconds),
        "detect_wall_seconds": Column("Detect, wall ms", _milliseconds),
        "megabytes": Column("Detect, MB"),
        "gflops": Column("Detect, GFLOPs"),
    },
}
