"""Cut a part into chunks, each of which becomes one shard.

The cuts depend only on the input and the settings, so a chunk holds the same rows in every run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pasa.documents import Document
from pasa.examining import batches
from pasa.scan import shards
from pasa.scan.plan import Part, Source
from pasa.scan.settings import ScanSettings
from pasa.scan.sources import SourceReader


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


def cut(settings: ScanSettings, part: Part) -> Iterator[Chunk]:
    if not part.streamed:
        yield Chunk(shards.name(part.number, 0, last=True), part.size, sources=part.sources)
        return
    reader, counted = SourceReader(part.sources[0], settings.selection), 0
    for number, (documents, last) in enumerate(batches(reader, settings.shard_bytes)):
        reached = part.size if last else max(counted, min(reader.position, part.size))
        yield Chunk(
            shards.name(part.number, number, last),
            reached - counted,
            () if number in part.done else documents,
        )
        counted = reached
