"""The environment of a process that parses a stranger's file."""

import os

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}
_NEEDED = "PASA_OCR_LANGUAGES"


def parser_environment() -> dict[str, str]:
    """pasa's own variables are left out, because they can hold keys or lead to them."""
    kept = {
        name: value for name, value in os.environ.items() if name == _NEEDED or not name.startswith("PASA_")
    }
    return kept | _ONE_THREAD
