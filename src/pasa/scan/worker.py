"""Turn a chunk into a shard. Doing it twice writes the same file, so any chunk can be retried."""

import os
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from threadpoolctl import threadpool_limits

from pasa.examining import examine
from pasa.scan import shards
from pasa.scan.chunks import Chunk
from pasa.scan.job import Job
from pasa.scan.judge import Judge, SecondLook
from pasa.scan.sources import Reader

# Large enough for words to repeat, which saves tokenizing them. It bounds a worker's memory.
_BATCH_CHARACTERS = 4_000_000


@dataclass(frozen=True)
class Advance:
    """What one chunk adds to the progress shown. `resumed` means that an earlier run did it."""

    input_bytes: int
    tokens: int = 0
    marked: int = 0
    resumed: bool = False


def scan_chunk(job: Job, chunk: Chunk) -> Advance:
    if chunk.done:
        return Advance(chunk.input_bytes, resumed=True)
    documents = chain(chunk.documents, *(Reader(source, job.selection) for source in chunk.sources))
    items = examine(_judge(job), documents, batch_characters=_BATCH_CHARACTERS)
    rows = (shards.row(document, result, isinstance(result, SecondLook)) for document, result in items)
    tally = shards.write(job.out, chunk.shard, rows)
    return Advance(chunk.input_bytes, tally["tokens"], tally["marked"])


@lru_cache(maxsize=1)
def use_one_thread() -> None:
    """For worker processes: there is one for each core already."""
    os.environ.update(TOKENIZERS_PARALLELISM="false", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)


@lru_cache(maxsize=1)
def _judge(job: Job) -> Judge:
    profiles = [address.load() for address in job.profiles]
    return Judge(profiles, job.fpr, job.surrogate_below, job.device, job.exclude, job.tenant)
