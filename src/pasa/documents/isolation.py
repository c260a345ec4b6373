"""Run a reader in a process of its own, under a cap on memory and time.

PDFium is not thread-safe, and few parsers bound what a small file can make them allocate.
"""

import json
import signal
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict

from pasa.documents import limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.environment import parser_environment
from pasa.documents.formats import Format
from pasa.errors import UnreadableError

TOO_COSTLY = f"the file is damaged, or inflates to more than {limits.PARSER_BYTES // limits.MB} MB: split it"


def read_isolated(kind: Format, entry: Entry) -> Iterator[Document]:
    """The child gets a line of JSON and then the file. It answers with a line for each document."""
    order = {
        "reader": kind.reader,
        "source": entry.source,
        "name": entry.name,
        "depth": entry.depth,
        "selection": asdict(entry.selection),
        "budget": [entry.budget.inflated_bytes, entry.budget.members, entry.budget.seconds],
        "processor_seconds": limits.PARSER_SECONDS,
    }
    request = json.dumps(order).encode() + b"\n" + entry.content()
    with entry.budget.timed() as seconds:
        try:
            # -P keeps the working directory, which may be the folder under examination, off the import path.
            done = subprocess.run(
                [sys.executable, "-P", "-m", "pasa.documents.worker"],
                input=request,
                capture_output=True,
                # A child that runs out of time during OCR gets a moment to hand over what it has.
                timeout=seconds + 5,
                env=parser_environment(),
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise UnreadableError(limits.TOO_SLOW) from None
    if -done.returncode == getattr(signal, "SIGPROF", None):
        raise UnreadableError(f"the {kind.name} takes over {limits.PARSER_SECONDS} s to read: split it")
    if done.returncode:
        raise UnreadableError(TOO_COSTLY)
    *documents, left = done.stdout.splitlines()
    entry.budget.inflated_bytes, entry.budget.members = json.loads(left)
    for line in documents:
        fields = json.loads(line).items()
        yield Document(**{name: tuple(value) if isinstance(value, list) else value for name, value in fields})  # type: ignore[arg-type]
