import pytest

from pasa.documents import isolation, ocr
from pasa.documents.entry import reader


@pytest.fixture
def in_process(monkeypatch):
    """Saves starting a process for each file, where isolation is not what is tested."""
    monkeypatch.setattr(isolation, "read_isolated", lambda kind, entry: reader(kind.reader)(entry))


@pytest.fixture
def no_tesseract(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert ocr.languages() is None
