"""Turn a chunk into a shard. Doing it twice writes the same file, so any chunk can be retried."""

import os
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from threadpoolctl import threadpool_limits

from pasa.examining import examine
from pasa.processes import ONE_THREAD
from pasa.scan import shards
from pasa.scan.chunks import Chunk
from pasa.scan.settings import ScanSettings
from pasa.scan.sources import SourceReader
from pasa.scan.two_stage import SurrogateResult, TwoStageDetector

# Large enough for words to repeat, which saves tokenizing them. It bounds a worker's memory.
_BATCH_CHARACTERS = 4_000_000


@dataclass(frozen=True)
class Progress:
    """What one chunk adds to the progress shown. `resumed` means that an earlier run did it."""

    input_bytes: int
    tokens: int = 0
    marked: int = 0
    resumed: bool = False


def scan_chunk(settings: ScanSettings, chunk: Chunk) -> Progress:
    if chunk.done:
        return Progress(chunk.input_bytes, resumed=True)
    documents = chain(
        chunk.documents, *(SourceReader(source, settings.selection) for source in chunk.sources)
    )
    items = examine(_detector(settings), documents, batch_characters=_BATCH_CHARACTERS)
    rows = (shards.row(document, result, isinstance(result, SurrogateResult)) for document, result in items)
    tally = shards.write(settings.out, chunk.shard, rows)
    return Progress(chunk.input_bytes, tally["tokens"], tally["marked"])


@lru_cache(maxsize=1)
def use_one_thread() -> None:
    """For worker processes: there is one for each core already."""
    os.environ.update(ONE_THREAD)
    threadpool_limits(1)


@lru_cache(maxsize=1)
def _detector(settings: ScanSettings) -> TwoStageDetector:
    profiles = [address.load() for address in settings.profiles]
    return TwoStageDetector(
        profiles, settings.fpr, settings.surrogate_below, settings.device, settings.exclude, settings.tenant
    )
