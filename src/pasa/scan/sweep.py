"""A whole scan: plan it, do what is left of it, and summarise it."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pasa.errors import needs_extra
from pasa.processes import usable_cores
from pasa.scan import local, output
from pasa.scan.plan import plan
from pasa.scan.settings import ScanSettings
from pasa.scan.worker import Progress

_LOG_SECONDS = 10


def scan(
    settings: ScanSettings,
    inputs: Sequence[Path],
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Returns the summary. `ray` is a cluster's address; `workers` defaults to every core."""
    if ray is not None:
        with needs_extra("ray"):
            from pasa.scan import cluster
    parts = plan(inputs, settings.out, settings.shard_bytes)
    with output.claim(settings, parts):
        left = output.unfinished(settings.out, parts)
        if ray is None:
            updates = local.run(settings, left, workers or usable_cores())
        else:
            updates = cluster.run(settings, left, ray, workers)
        total = sum(part.size for part in parts)
        with closing(updates):
            _follow(updates, total, total - sum(part.size for part in left), quiet)
        return output.finish(settings, parts)


def _follow(updates: Iterable[Progress], total: int, done: int, quiet: bool) -> None:
    tokens = marked = 0
    pause = 0.2 if sys.stderr.isatty() else _LOG_SECONDS
    with tqdm(
        total=total, initial=done, unit="B", unit_scale=True, smoothing=0, mininterval=pause, disable=quiet
    ) as bar:
        for progress in updates:
            tokens, marked = tokens + progress.tokens, marked + progress.marked
            if progress.resumed and not quiet:
                # Earlier work must not count towards the rate.
                bar.initial += progress.input_bytes
            bar.set_postfix_str(f"this run: {tokens:,} tokens, {marked:,} marked", refresh=False)
            bar.update(progress.input_bytes)
