"""How much is read. An input past a limit is unreadable, and is never cut short in silence."""

from typing import IO

from pasa.errors import UnreadableError

MB = 1_000_000
# JSON Lines, CSV and TSV are read a row at a time, so only their rows have a limit.
FILE_BYTES = 100 * MB
TEXT_CHARACTERS = 16 * MB
INFLATED_BYTES = 200 * MB
ARCHIVE_MEMBERS = 10_000
NESTING = 100
MARKUP_NESTING = 2000
MAIL_HEADER_BYTES = 10_000
PARSER_BYTES = 1000 * MB
PARSER_SECONDS = 120

TOO_LONG = f"the text is longer than {TEXT_CHARACTERS:,} characters: split it"
TOO_DEEP = f"the markup is nested more than {MARKUP_NESTING:,} deep: save its text alone"


def read_whole(stream: IO[bytes]) -> bytes:
    """Read in pieces, since `read(n)` reserves all n bytes however few there are."""
    pieces, size = [], 0
    while piece := stream.read(MB):
        pieces.append(piece)
        size += len(piece)
        if size > FILE_BYTES:
            raise UnreadableError(
                f"the input is larger than {FILE_BYTES // MB} MB: split it, or save it as JSON Lines or CSV"
            )
    return b"".join(pieces)
