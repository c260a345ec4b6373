"""The environment of a process that parses a stranger's file."""

import os

from pasa.processes import ONE_THREAD

_NEEDED = "PASA_OCR_LANGUAGES"


def parser_environment() -> dict[str, str]:
    """pasa's own variables are left out, because they can hold keys or lead to them."""
    kept = {
        name: value for name, value in os.environ.items() if name == _NEEDED or not name.startswith("PASA_")
    }
    return kept | ONE_THREAD
