"""Cut a part into chunks, each of which becomes one shard.

The cuts depend only on the input and the job, so a chunk holds the same rows in every run.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from pasa.documents import Document
from pasa.scan.job import Job
from pasa.scan.output import shard_name
from pasa.scan.plan import Part, Source
from pasa.scan.sources import Reader

# What a row costs in time and memory beside its text, in characters.
_ROW_COST = 200


@dataclass(frozen=True)
class Chunk:
    """Documents, or small files that the worker reads itself, or neither if the shard exists.

    `input_bytes` is its share of the input, for showing progress.
    """

    shard: str
    input_bytes: int
    documents: Sequence[Document] = ()
    sources: Sequence[Source] = ()

    @property
    def done(self) -> bool:
        return not self.documents and not self.sources


def cut(job: Job, part: Part) -> Iterator[Chunk]:
    if not part.streamed:
        yield Chunk(shard_name(part.number, 0, last=True), part.size, sources=part.sources)
        return
    reader, counted = Reader(part.sources[0], job.text_column), 0
    for number, (documents, last) in enumerate(batches(reader, job.shard_bytes)):
        reached = part.size if last else max(counted, min(reader.position, part.size))
        yield Chunk(
            shard_name(part.number, number, last), reached - counted, () if number in part.done else documents
        )
        counted = reached


def batches(documents: Iterable[Document], size: int) -> Iterator[tuple[list[Document], bool]]:
    """Runs of about `size` characters, each with whether it is the last."""
    batch: list[Document] = []
    filled = 0
    for document in documents:
        if filled >= size:
            yield batch, False
            batch, filled = [], 0
        batch.append(document)
        filled += len(document.text) + _ROW_COST
    yield batch, True
