"""How much is read. An input past a limit is unreadable, and is never cut short in silence."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, AnyStr

from pasa.errors import UnreadableError

MB = 1_000_000
# For what is parsed whole. Rows, messages and members are read one at a time, so only each has a limit.
FILE_BYTES = 100 * MB
TEXT_CHARACTERS = 16 * MB
CONTAINER_DEPTH = 8
NESTING = 100
MARKUP_NESTING = 2000
# Twice the rows of a spreadsheet. Lines longer than _LINE_CHARACTERS earn more.
EMPTY_LINES = 2_100_000
_LINE_CHARACTERS = 20
MAIL_HEADER_BYTES = 10_000
PICTURE_PIXELS = 120_000_000
PARSER_BYTES = 1000 * MB
PARSER_SECONDS = 120

# The budget of a file of up to BUDGET_BYTES. A larger file gets more, in proportion.
BUDGET_BYTES = 4 * MB
INFLATED_BYTES = 200 * MB
ARCHIVE_MEMBERS = 10_000
TOTAL_SECONDS = 600

TOO_LONG = f"the text is longer than {TEXT_CHARACTERS:,} characters: split it"
TOO_LARGE = f"the input is larger than {FILE_BYTES // MB} MB: split it, or save it as JSON Lines or CSV"
TOO_DEEP = f"the markup is nested more than {MARKUP_NESTING:,} deep: save its text alone"
TOO_SLOW = "the file has used up its time for parsing and OCR: split it"


class BudgetError(UnreadableError):
    """A file has used up what it may spend."""


@dataclass
class Budget:
    """What one file may still spend, with everything nested in it. `seconds` are those of child processes."""

    inflated_bytes: float
    members: float
    seconds: float
    # Digests of the pictures in which OCR found nothing. A mailbox repeats one logo thousands of times.
    blank_pictures: set[bytes] = field(default_factory=set)

    @classmethod
    def for_size(cls, size: int) -> "Budget":
        scale = max(size / BUDGET_BYTES, 1)
        return cls(INFLATED_BYTES * scale, ARCHIVE_MEMBERS * scale, TOTAL_SECONDS * scale)

    def inflate(self, size: int) -> None:
        if size > self.inflated_bytes:
            raise BudgetError(
                f"the file inflates to more than {INFLATED_BYTES // MB} MB and "
                f"{INFLATED_BYTES // BUDGET_BYTES} times its size: check its contents as separate files"
            )
        self.inflated_bytes -= size

    def admit_member(self) -> None:
        if self.members < 1:
            raise BudgetError(
                f"the file has more than {ARCHIVE_MEMBERS:,} members, and the rest were not read: split it"
            )
        self.members -= 1

    @contextmanager
    def timed(self) -> Iterator[float]:
        """Gives the seconds that a child process may take, and deducts those that it took."""
        if self.seconds <= 0:
            raise BudgetError(TOO_SLOW)
        start = time.monotonic()
        try:
            # Longer waits overflow the system's timers.
            yield min(self.seconds, 86_400)
        finally:
            self.seconds -= time.monotonic() - start


def substantial(lines: Iterable[AnyStr]) -> Iterator[AnyStr]:
    """A few compressed bytes can hold a hundred million empty lines, which take minutes to pass over."""
    allowance = EMPTY_LINES * _LINE_CHARACTERS
    for line in lines:
        allowance += len(line) - _LINE_CHARACTERS
        if allowance < 0:
            raise UnreadableError(f"the file has over {EMPTY_LINES:,} nearly empty lines: remove them")
        yield line


def read_whole(stream: IO[bytes]) -> bytes:
    """Read in pieces, since `read(n)` reserves all n bytes however few there are."""
    pieces, size = [], 0
    while piece := stream.read(MB):
        pieces.append(piece)
        size += len(piece)
        if size > FILE_BYTES:
            raise UnreadableError(TOO_LARGE)
    return b"".join(pieces)
