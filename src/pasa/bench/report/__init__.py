"""What a run leaves behind: results.json, samples.jsonl and report.html."""

import json
from collections.abc import Mapping
from pathlib import Path

from pasa.bench.cells import Measured
from pasa.bench.report.page import render
from pasa.bench.report.summary import summarise
from pasa.bench.suite import Suite
from pasa.files import write_atomically


def write(
    out: Path, suite: Suite, finished: Mapping[str, Measured], failures: Mapping[str, str], device: str | None
) -> Path:
    """Returns the page's path. Only samples.jsonl holds any text."""
    results = summarise(suite, finished, failures, device)
    samples = (
        json.dumps({"cell": name, **row}) + "\n" for name, cell in finished.items() for row in cell.samples
    )
    write_atomically(out / "samples.jsonl", "".join(samples).encode())
    # One line for each cell keeps the file small, and its changes readable.
    content = json.dumps(results, separators=(",", ":"), allow_nan=False, default=str)
    content = content.replace('{"cell":', '\n{"cell":') + "\n"
    write_atomically(out / "results.json", content.encode())
    write_atomically(out / "report.html", render(results).encode())
    return out / "report.html"
