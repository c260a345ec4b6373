"""Files, folders and uploads."""

import io
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from pasa.documents import limits
from pasa.documents.document import Document
from pasa.documents.formats import guarded, read_stream
from pasa.errors import UnreadableError

# What file managers and Office leave behind.
LITTER = (".", "~$", "__MACOSX", "Thumbs.db", "desktop.ini")


def read_path(path: str | os.PathLike[str], *, text_column: str | None = None) -> Iterator[Document]:
    """The documents of a file, or of every file under a folder in order of name."""
    return guarded(partial(_read, Path(path), text_column, frozenset()), str(path))


def read_bytes(content: bytes, name: str, *, text_column: str | None = None) -> Iterator[Document]:
    """The same for a file in memory. `name` is its source, and its suffix a hint of the format."""
    return read_stream(io.BytesIO(content), name, text_column)


def read_pipe(stream: IO[bytes], name: str, *, text_column: str | None = None) -> Iterator[Document]:
    """The same for a stream that may be unable to seek."""
    return guarded(lambda: read_bytes(limits.read_whole(stream), name, text_column=text_column), name)


def _read(path: Path, text_column: str | None, parents: frozenset[Path]) -> Iterator[Document]:
    if path.is_dir():
        yield from _read_folder(path, text_column, parents)
        return
    # A pipe is read only when it is named itself: inside a folder it would wait for ever.
    if parents and path.exists() and not path.is_file():
        raise UnreadableError("this is a device or a pipe, not a file")
    with path.open("rb") as stream:
        if path.is_file():
            yield from read_stream(stream, str(path), text_column)
        else:
            yield from read_pipe(stream, str(path), text_column=text_column)


def _read_folder(folder: Path, text_column: str | None, parents: frozenset[Path]) -> Iterator[Document]:
    if folder.resolve() in parents:
        return
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith(LITTER))
    if not entries and not parents:
        raise UnreadableError("the folder holds no files")
    for entry in entries:
        yield from guarded(partial(_read, entry, text_column, parents | {folder.resolve()}), str(entry))
