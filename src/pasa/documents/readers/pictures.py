"""A scan, photograph or screenshot."""

from collections.abc import Iterator

from pasa.documents import ocr
from pasa.documents.contents import page_starts
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.errors import UnreadableError


def read(entry: Entry) -> Iterator[Document]:
    pages = list(ocr.read_picture(entry.content(), entry.budget))
    texts = [page.text for page in pages]
    if not any(texts):
        raise UnreadableError(ocr.NO_TEXT)
    yield entry.document(
        "\n".join(texts),
        part="picture",
        skipped=() if all(texts) else ("pages in which OCR found no text",),
        caveat=ocr.DOUBTFUL if any(page.doubtful for page in pages) else None,
        pages=page_starts(texts) if len(pages) > 1 else (),
        ocr=True,
    )
