"""Turn a chunk into a shard. Doing it twice writes the same file, so any chunk can be retried."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from pasa.documents import Document
from pasa.results import Result
from pasa.scan import output
from pasa.scan.chunks import Chunk, batches
from pasa.scan.job import Job
from pasa.scan.judge import Judge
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
    documents = chain(chunk.documents, *(Reader(source, job.text_column) for source in chunk.sources))
    tally: Counter[str] = Counter()
    tables = []
    for batch, _ in batches(documents, _BATCH_CHARACTERS):
        rows = list(_rows(_judge(job), batch))
        for row in rows:
            tally.update({row["verdict"]: 1, "tokens": row["tokens"], "surrogate": int(row["surrogate"])})
        tables.append(pa.Table.from_pylist(rows, output.SCHEMA))
    output.write_shard(job.out, chunk.shard, pa.concat_tables(tables), tally)
    return Advance(chunk.input_bytes, tally["tokens"], tally["marked"])


@lru_cache(maxsize=1)
def use_one_thread() -> None:
    """For worker processes: there is one for each core already."""
    os.environ.update(TOKENIZERS_PARALLELISM="false", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)


@lru_cache(maxsize=1)
def _judge(job: Job) -> Judge:
    return Judge([address.load() for address in job.profiles], job.fpr, job.surrogate_below, job.device)


def _rows(judge: Judge, documents: Sequence[Document]) -> Iterator[dict[str, Any]]:
    judged = iter(judge([document.text for document in documents if not document.error]))
    for document in documents:
        result, sent = (Result("unreadable", document.error), False) if document.error else next(judged)
        result = document.qualify(result)
        yield {
            **result.to_dict(),
            "id": _storable(str(document.id)),
            "source": _storable(document.source),
            "reason": _storable(result.reason),
            "profile": result.profile and _storable(result.profile),
            "surrogate": sent,
        }


def _storable(text: str) -> str:
    """JSON and file names can hold lone surrogates, which Parquet cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
