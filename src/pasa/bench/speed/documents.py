"""Time and memory against a document's size, and the cost of refusing a hostile one."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from pasa.bench.speed import figures, sample_files
from pasa.bench.speed.figures import Row, row
from pasa.detection.detector import Detector
from pasa.detection.normalise import views
from pasa.documents import read_path
from pasa.errors import PasaError

SIZES = {"100 kB": 100_000, "1 MB": 1_000_000, "10 MB": 10_000_000}


def measure(profile_dir: Path, texts: Sequence[str]) -> list[Row]:
    """Each file is read and tested without a model, in a new process. Times are CPU seconds."""
    rows = [row("Normalising ordinary text", _normalising(texts), "µs/kB")]
    corpus = "\n\n".join(texts) + "\n\n"
    with tempfile.TemporaryDirectory() as folder:

        def examined(name: str, content: bytes) -> Row:
            path = Path(folder, name)
            path.write_bytes(content)
            command = [sys.executable, "-m", __name__, str(profile_dir), str(path)]
            return json.loads(figures.cost(command, every=None).printed)

        for kind, (name, write) in sample_files.FORMATS.items():
            costs = [
                examined(name, write((corpus * (size // len(corpus) + 1))[:size])) for size in SIZES.values()
            ]
            rows += _growth(kind, costs)
        for kind, name, content in sample_files.hostile():
            refusal = examined(name, content)
            if not refusal["error"]:
                raise PasaError(f"{kind} was not refused")
            rows += _costs(f"Refusing {kind}", refusal)
    return rows


def _normalising(texts: Sequence[str]) -> float:
    start = time.process_time()
    for text in texts:
        views(text)
    return (time.process_time() - start) * 1e9 / sum(map(len, texts))


def _growth(kind: str, costs: list[Row]) -> Iterator[Row]:
    for size, cost in zip(SIZES, costs, strict=True):
        if cost["error"]:
            raise PasaError(f"{kind} of {size} was not read: {cost['error']}")
        yield from _costs(f"{kind}, {size} of text", cost)
    for what, key in (("time", "seconds"), ("memory", "megabytes")):
        if costs[0][key] > 0:
            yield row(f"{kind}: {what} at 10 MB over that at 100 kB", costs[-1][key] / costs[0][key], "times")


def _costs(what: str, cost: Row) -> list[Row]:
    return [row(f"{what}: time", cost["seconds"], "s"), row(f"{what}: memory", cost["megabytes"], "MB")]


def _peak_megabytes() -> float:
    """This process's peak, plus that of a parser's process."""
    import resource

    scale = 1e6 if sys.platform == "darwin" else 1e3
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale
    # On Linux that figure starts from the parent's, while this one starts from nothing.
    if (status := Path("/proc/self/status")).exists():
        own = int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return own + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / scale


def _cpu_seconds() -> float:
    return time.process_time() + sum(os.times()[2:4])


def _examine(profile_dir: str, path: str) -> Row:
    """Memory is the whole peak, with the interpreter and the profile."""
    detector = Detector(profile_dir, fast=True)
    detector.detect("A first text fills the tables that every later one shares. " * 20)
    start = _cpu_seconds()
    document = next(read_path(path))
    detector.detect(document.text)
    return {"seconds": _cpu_seconds() - start, "megabytes": _peak_megabytes(), "error": document.error}


if __name__ == "__main__":
    print(json.dumps(_examine(*sys.argv[1:])))
