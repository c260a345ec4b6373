"""Run a suite's cells in order, and gather whatever has finished."""

import sys
import time
from collections.abc import Sequence

from pasa.bench import stages
from pasa.bench.cache import Busy, Unavailable
from pasa.bench.cells import KINDS, Measured, marked_texts
from pasa.bench.experiment import Experiment
from pasa.bench.plan import Cell
from pasa.bench.suite import HUMAN, UNMARKED
from pasa.errors import PasaError, first_line


def run(experiment: Experiment, cells: Sequence[Cell], texts_only: bool = False) -> dict[str, str]:
    """Fill the cache, and return why each failed cell failed.

    A cell that another process is working on is put off, so that two runs share a suite between them.
    """
    failures: dict[str, str] = {}
    waiting = list(cells)
    while waiting:
        for cell in waiting:
            try:
                _attempt(
                    experiment, cell, texts_only, failures, f"[{len(cells) - len(waiting) + 1}/{len(cells)}]"
                )
            except Busy:
                continue
            waiting.remove(cell)
            experiment.cache.wait = False
            break
        else:
            experiment.cache.wait = True
    return failures


def gather(experiment: Experiment, cells: Sequence[Cell], failures: dict[str, str]) -> dict[str, Measured]:
    """The cells whose stages are all in the cache. Only figures are computed; faults join `failures`."""
    experiment.cache.allowed = ()
    finished = {}
    for cell in cells:
        try:
            finished[cell.name] = _measure(experiment, cell)
        except Unavailable:
            continue
        except Exception as error:
            failures.setdefault(cell.name, _cause(error))
    return finished


def _measure(experiment: Experiment, cell: Cell) -> Measured:
    measured = KINDS[cell.table.kind](experiment, cell.table, cell.scheme, cell.attack)
    if cell.scheme not in (HUMAN, UNMARKED):
        measured.parameters = experiment.scheme(cell.table.rig, cell.scheme).identity["parameters"]
    return measured


def _attempt(
    experiment: Experiment, cell: Cell, texts_only: bool, failures: dict[str, str], count: str
) -> None:
    start = time.process_time()
    try:
        if not texts_only:
            _measure(experiment, cell)
        elif cell.table.kind != "false-alarms" and cell.scheme != HUMAN:
            texts = marked_texts(experiment, cell.table, cell.scheme, cell.attack)
            stages.attack(experiment, cell.table, texts, cell.attack)
        outcome = f"{time.process_time() - start:.0f} s of CPU"
    except Busy:
        raise
    except Exception as error:  # one missing model or faulty plug-in must not cost the other cells
        failures[cell.name] = _cause(error)
        outcome = f"failed: {failures[cell.name]}"
    print(count, f"{cell.name}: {outcome}", file=sys.stderr, flush=True)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, PasaError) else f"{type(error).__name__}: {first_line(error)}"
