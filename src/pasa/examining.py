"""From documents to results: the one path behind `detect`, `calibrate`, `scan` and the service."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Protocol

from pasa.documents import Document
from pasa.errors import PasaError, first_line
from pasa.results import Result

BATCH_CHARACTERS = 500_000
# What a document costs in time and memory beside its text, in characters.
_DOCUMENT_COST = 200


class Detects(Protocol):
    """A `Detector`, or something built on one."""

    @property
    def detect_many(self) -> Callable[..., list[Result]]: ...


def examine(
    detector: Detects,
    documents: Iterable[Document],
    *,
    detail: bool = False,
    batch_characters: int = BATCH_CHARACTERS,
) -> Iterator[tuple[Document, Result]]:
    """Each document with its result, in order, with only a batch in memory.

    Exclusions, the tenant and whether to locate spans are the detector's own: see `with_options`.
    A document that cannot be read or scored is `unreadable`, and the rest go on.
    """
    detect = partial(detector.detect_many, detail=detail)
    for batch, _ in batches(documents, batch_characters):
        scored = iter(_score(detect, [document for document in batch if document.error is None]))
        for document in batch:
            result = next(scored) if document.error is None else Result("unreadable", document.error)
            yield document, document.qualify(result)


def batches(documents: Iterable[Document], size: int) -> Iterator[tuple[list[Document], bool]]:
    """Runs of about `size` characters, each with whether it is the last."""
    batch: list[Document] = []
    filled = 0
    for document in documents:
        if filled >= size:
            yield batch, False
            batch, filled = [], 0
        batch.append(document)
        filled += len(document.text) + _DOCUMENT_COST
    yield batch, True


def _score(detect: Callable[..., list[Result]], documents: Sequence[Document]) -> list[Result]:
    """A failure is narrowed down to the text that causes it. A deliberate error concerns the whole run."""
    if not documents:
        return []
    prompts = [document.prompt for document in documents]
    try:
        return detect([document.text for document in documents], prompts=prompts if any(prompts) else None)
    except PasaError:
        raise
    except MemoryError:
        cause = "there is not enough memory to score this text: split it"
    except Exception as error:
        cause = f"this text could not be scored ({first_line(error)}): check it alone, or split it"
    if len(documents) == 1:
        return [Result("unreadable", cause)]
    middle = len(documents) // 2
    return _score(detect, documents[:middle]) + _score(detect, documents[middle:])
