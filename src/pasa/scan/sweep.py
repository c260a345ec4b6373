"""A whole scan: plan it, do what is left of it, and summarise it."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pasa.errors import needs_extra
from pasa.scan import local, output
from pasa.scan.job import Job
from pasa.scan.plan import plan
from pasa.scan.worker import Advance

_LOG_SECONDS = 10


def scan(
    job: Job, inputs: Sequence[Path], workers: int | None = None, ray: str | None = None, quiet: bool = False
) -> dict[str, Any]:
    """Returns the summary. `ray` is a cluster's address; `workers` defaults to every core."""
    if ray is not None:
        with needs_extra("ray"):
            from pasa.scan import cluster
    parts = plan(inputs, job.out, job.shard_bytes)
    with output.claim(job, parts):
        left = output.unfinished(job.out, parts)
        if ray is None:
            advances = local.run(job, left, workers or local.usable_cores())
        else:
            advances = cluster.run(job, left, ray, workers)
        total = sum(part.size for part in parts)
        with closing(advances):
            _follow(advances, total, total - sum(part.size for part in left), quiet)
        return output.finish(job, parts)


def _follow(advances: Iterable[Advance], total: int, done: int, quiet: bool) -> None:
    tokens = marked = 0
    pause = 0.2 if sys.stderr.isatty() else _LOG_SECONDS
    with tqdm(
        total=total, initial=done, unit="B", unit_scale=True, smoothing=0, mininterval=pause, disable=quiet
    ) as bar:
        for advance in advances:
            tokens, marked = tokens + advance.tokens, marked + advance.marked
            if advance.resumed and not quiet:
                # Earlier work must not count towards the rate.
                bar.initial += advance.input_bytes
            bar.set_postfix_str(f"this run: {tokens:,} tokens, {marked:,} marked", refresh=False)
            bar.update(advance.input_bytes)
