"""Files, folders and uploads."""

import io
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from pasa.documents import limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry, guarded
from pasa.documents.pinned import Pinned
from pasa.documents.selection import AUTOMATIC, Selection
from pasa.errors import UnreadableError

# What file managers and Office leave behind.
LITTER = (".", "~$", "__MACOSX", "Thumbs.db", "desktop.ini")


def read_path(path: str | os.PathLike[str], selection: Selection = AUTOMATIC) -> Iterator[Document]:
    """The documents of a file, or of every file under a folder in order of name."""
    return guarded(partial(_read, Path(path), selection, frozenset()), str(path))


def read_bytes(content: bytes, name: str, selection: Selection = AUTOMATIC) -> Iterator[Document]:
    """The same for a file in memory. `name` is its source, and its suffix a hint of the format."""
    return _read_file(io.BytesIO(content), name, selection)


def read_pipe(stream: IO[bytes], name: str, selection: Selection = AUTOMATIC) -> Iterator[Document]:
    """The same for a stream that may be unable to seek."""
    return guarded(lambda: read_bytes(limits.read_whole(stream), name, selection), name)


def _read_file(stream: IO[bytes], name: str, selection: Selection) -> Iterator[Document]:
    pinned = Pinned(stream)
    entry = Entry(io.BufferedReader(pinned), name, name, selection, limits.Budget.for_size(pinned.size))
    for document in entry.documents():
        yield replace(document, file_sha256=pinned.sha256)


def _read(path: Path, selection: Selection, parents: frozenset[Path]) -> Iterator[Document]:
    if path.is_dir():
        yield from _read_folder(path, selection, parents)
        return
    # A pipe is read only when it is named itself: inside a folder it would wait for ever.
    if parents and path.exists() and not path.is_file():
        raise UnreadableError("this is a device or a pipe, not a file")
    with path.open("rb") as stream:
        yield from (_read_file if path.is_file() else read_pipe)(stream, str(path), selection)


def _read_folder(folder: Path, selection: Selection, parents: frozenset[Path]) -> Iterator[Document]:
    if folder.resolve() in parents:
        return
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith(LITTER))
    if not entries and not parents:
        raise UnreadableError("the folder holds no files")
    for entry in entries:
        yield from guarded(partial(_read, entry, selection, parents | {folder.resolve()}), str(entry))
