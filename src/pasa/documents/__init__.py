"""Files in, texts out. A broken file or row becomes a `Document` with an `error`; reading never raises."""

from pasa.documents.document import Document
from pasa.documents.reading import read_bytes, read_path

__all__ = ["Document", "read_bytes", "read_path"]
