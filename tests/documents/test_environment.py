import subprocess

import pytest
from conversions import FILES

from pasa.documents import read_bytes


@pytest.mark.slow
def test_a_parser_process_is_not_handed_the_keys(monkeypatch):
    environments, run = [], subprocess.run
    monkeypatch.setenv("PASA_KEYRING_DATA", "a secret")
    monkeypatch.setenv("PASA_OCR_LANGUAGES", "eng")
    monkeypatch.setattr(
        subprocess,
        "run",
        lambda *given, env, **more: environments.append(env) or run(*given, env=env, **more),
    )
    (document,) = read_bytes(FILES["pdf"]("Some words on a page. " * 40), "page.pdf")
    assert "words on a page" in document.text
    assert [[name for name in each if name.startswith("PASA_")] for each in environments] == [
        ["PASA_OCR_LANGUAGES"]
    ]
