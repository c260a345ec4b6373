"""What a benchmark leaves behind. A suite's run leaves results.json, samples.jsonl and report.html."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from pasa.files import write_atomically

if TYPE_CHECKING:
    from pasa.bench.cells import Measured
    from pasa.bench.suite import Suite


def write(
    out: Path,
    suite: "Suite",
    finished: "Mapping[str, Measured]",
    failures: Mapping[str, str],
    device: str | None,
) -> Path:
    """Returns the page's path. Only samples.jsonl holds any text."""
    # Imported here, as `pasa bench speed --device cuda` uses this package where matplotlib may be missing.
    from pasa.bench.report.page import render
    from pasa.bench.report.summary import summarise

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
