"""Files in, texts out. A broken file or row becomes a `Document` with an `error`; reading never raises."""

from pasa.documents.document import Document
from pasa.documents.groups import grouped
from pasa.documents.reading import read_bytes, read_path
from pasa.documents.selection import Selection

__all__ = ["Document", "Selection", "grouped", "read_bytes", "read_path"]
