"""Run a parser in a process of its own, under a cap on memory and time.

PDFium is not thread-safe, and neither it nor openpyxl bounds what a small file can make it allocate.
"""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from typing import Any

from pasa.documents import limits
from pasa.errors import UnreadableError, needs_extra

_PACKAGES = {"PDF": "pypdfium2", "XLSX": "openpyxl"}
TOO_COSTLY = f"the file is damaged, or inflates to more than {limits.PARSER_BYTES // limits.MB} MB: split it"


def parse_apart(kind: str, content: bytes) -> Any:
    with needs_extra("documents"):
        if find_spec(_PACKAGES[kind]) is None:
            raise ModuleNotFoundError(name=_PACKAGES[kind])
    try:
        # -P keeps the working directory, which may be the folder under examination, off the import path.
        done = subprocess.run(
            [sys.executable, "-P", "-m", "pasa.documents.worker", kind],
            input=content,
            capture_output=True,
            timeout=limits.PARSER_SECONDS,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise UnreadableError(f"the {kind} takes over {limits.PARSER_SECONDS} s to read: split it") from None
    if done.returncode:
        raise UnreadableError(TOO_COSTLY)
    answer = json.loads(done.stdout)
    if "error" in answer:
        raise UnreadableError(answer["error"])
    return answer["value"]
