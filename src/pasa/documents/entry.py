"""One file on its way to its reader, whether it lies on disk or inside another."""

import hashlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import PurePath
from typing import IO, Any

from pasa.documents import formats, limits
from pasa.documents.document import Document
from pasa.documents.limits import Budget
from pasa.documents.pinned import Pinned
from pasa.documents.selection import Selection
from pasa.errors import PasaError, UnreadableError, first_line, needs_extra


@dataclass(frozen=True)
class Entry:
    """`stream` must be able to seek. `name` hints at the format, and is `source` unless that is compressed.

    `depth` counts the containers around it. A `corpus` may be compressed at any ratio.
    """

    stream: IO[bytes]
    source: str
    name: str
    selection: Selection
    budget: Budget
    depth: int = 0
    corpus: bool = False

    def documents(self) -> Iterator[Document]:
        """At least one document, so that no file goes unmentioned."""
        empty = True
        for document in guarded(self._read, self.source):
            empty = False
            too_long = len(document.text) > limits.TEXT_CHARACTERS
            yield replace(document, text="", error=limits.TOO_LONG) if too_long else document
        if empty:
            yield self.document("")

    def document(self, text: str, **fields: Any) -> Document:
        """A document that stands for the whole entry."""
        return Document(file_id(self.source), self.source, text, **fields)

    def content(self) -> bytes:
        return limits.read_whole(self.stream)

    def inner(self, stream: IO[bytes], source: str, name: str) -> "Entry":
        if self.depth >= limits.CONTAINER_DEPTH:
            raise UnreadableError(
                f"archives and attachments are nested more than {limits.CONTAINER_DEPTH} deep: "
                "save the inner ones as files"
            )
        return Entry(stream, source, name, self.selection, self.budget, self.depth + 1)

    def member(self, name: str, content: bytes | IO[bytes]) -> Iterator[Document]:
        """The documents of a member or attachment. Its name is only ever text, never a path to open."""
        if isinstance(content, bytes):
            stream: IO[bytes] = io.BytesIO(content)
            digest = hashlib.sha256(content).hexdigest()
        else:
            pinned = Pinned(content)
            stream, digest = io.BufferedReader(pinned), pinned.sha256
        for document in self.inner(stream, f"{self.source}/{name}", name).documents():
            yield document if document.member_sha256 else replace(document, member_sha256=digest)

    def _read(self) -> Iterator[Document]:
        from pasa.documents.isolation import read_isolated

        kind = formats.identify(self.stream, self.name)
        if kind.reader is None:
            raise UnreadableError(f"this is {kind.name}: {kind.advice}")
        with needs_extra(formats.EXTRA):
            if kind.package and find_spec(kind.package) is None:
                raise ModuleNotFoundError(name=kind.package)
            yield from read_isolated(kind, self) if kind.isolated else reader(kind.reader)(self)


def reader(name: str) -> Callable[[Entry], Iterator[Document]]:
    """Readers are imported on first use, because most need an optional package."""
    module, function = name.split(".")
    return getattr(import_module(f"pasa.documents.readers.{module}"), function)


def file_id(source: str) -> str:
    return PurePath(source).name or source


def guarded(read: Callable[[], Iterator[Document]], source: str) -> Iterator[Document]:
    """Turn a failure into a document, after those that were read before it."""
    try:
        yield from read()
        return
    except PasaError as error:
        cause = str(error)
    except OSError as error:
        cause = f"the file cannot be read: {error.strerror or first_line(error)}"
    except MemoryError:
        cause = "there is not enough memory to read the file: split it"
    except Exception as error:  # Parsers raise errors of every class on damaged files.
        cause = f"the file is damaged ({first_line(error)}): save it again"
    yield Document(file_id(source), source, "", cause)


class Names:
    """Tells apart the members of one container that have the same name."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def unique(self, name: str) -> str:
        while name in self._uses:
            self._uses[name] += 1
            suffix = PurePath(name).suffix
            name = f"{name.removesuffix(suffix)} ({self._uses[name]}){suffix}"
        self._uses[name] = 1
        return name
