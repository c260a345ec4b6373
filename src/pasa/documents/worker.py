"""The child process of `isolation`."""

import io
import json
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress

from pasa.documents import formats, limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry, guarded, reader
from pasa.documents.isolation import TOO_COSTLY
from pasa.documents.selection import Selection
from pasa.errors import UnreadableError, needs_extra


def main() -> None:
    order = json.loads(sys.stdin.buffer.readline())
    _set_limits(order["processor_seconds"])
    budget = limits.Budget(*order["budget"])
    content, selection = io.BytesIO(sys.stdin.buffer.read()), Selection(**order["selection"])
    entry = Entry(content, order["source"], order["name"], selection, budget, order["depth"])

    def read() -> Iterator[Document]:
        try:
            with needs_extra(formats.EXTRA):
                yield from reader(order["reader"])(entry)
        except MemoryError:
            raise UnreadableError(TOO_COSTLY) from None

    for document in guarded(read, entry.source):
        print(json.dumps({name: value for name, value in vars(document).items() if value not in (None, ())}))
    print(json.dumps([budget.inflated_bytes, budget.members]))


def _set_limits(processor_seconds: float) -> None:
    """Windows has no such limits, and macOS may refuse some. The parent's clock holds everywhere."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        # Left unhandled, this timer's signal ends the process even in the middle of native code.
        signal.setitimer(signal.ITIMER_PROF, max(processor_seconds, 1e-6))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (limits.PARSER_BYTES, limits.PARSER_BYTES))


if __name__ == "__main__":
    main()
