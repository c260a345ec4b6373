"""Text and Markdown."""

from collections.abc import Iterator

from pasa.documents import encoding
from pasa.documents.document import Document
from pasa.documents.entry import Entry


def read(entry: Entry) -> Iterator[Document]:
    yield entry.document(encoding.decode(entry.content()), part="whole text")
