"""Stream the documents of one file, through the readers that `pasa detect` uses."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from pasa.documents import Document, Selection, grouped
from pasa.documents.entry import Entry, file_id
from pasa.documents.limits import Budget
from pasa.documents.streams import BUFFER_BYTES, ErrorKeepingStream
from pasa.errors import PasaError, first_line
from pasa.scan.plan import Source


class SourceReader:
    """Damage in a file becomes a document with an error. A failing disk or a changing file stops the scan.

    The difference matters because a resumed scan must find the same documents in the same order.
    """

    def __init__(self, source: Source, selection: Selection) -> None:
        self._source, self._selection = source, selection
        self._file: ErrorKeepingStream | None = None

    @property
    def position(self) -> int:
        """How far into the file reading has come."""
        return self._file.position if self._file else 0

    def __iter__(self) -> Iterator[Document]:
        name, size = self._source.name, self._source.size
        if size is None:
            yield Document(file_id(name), name, "", "this is not a file that can be read: check its access")
            return
        self._source.require_unchanged()
        with Path(self._source.path).open("rb") as file:
            state = _state(file)
            if state[:2] != (size, self._source.modified):
                raise self._source.changed()

            def require_same(_: int) -> None:
                if _state(file) != state:
                    raise self._source.changed()

            self._file = watched = ErrorKeepingStream(file, (OSError, PasaError), require_same)
            stream = io.BufferedReader(watched, BUFFER_BYTES)
            entry = Entry(stream, name, name, self._selection, Budget.for_size(size), corpus=True)
            for document in grouped(entry.documents(), self._selection):
                if watched.failure:
                    break
                yield document
        if isinstance(watched.failure, PasaError):
            raise watched.failure
        if watched.failure:
            cause = first_line(watched.failure)
            raise PasaError(f"reading {name} failed ({cause}): run the command again to resume")


def _state(file: IO[bytes]) -> tuple[int, int, int]:
    """A program can put a file's time of writing back, but not its time of change."""
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
