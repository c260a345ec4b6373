"""JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from pasa.documents import encoding, limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.records import Records
from pasa.errors import UnreadableError, first_line

# Raw tabs and newlines inside a string are not JSON, but they have only one meaning.
_DECODER = json.JSONDecoder(strict=False)
# What may lie between records: separators, comment lines, and the fence of a Markdown code block.
_GAP = re.compile(r"(?:[\s,\ufeff\x1a\x1e\x00]|(?://|#|```)[^\n{]*+(?=\n|\Z))*+")
_TOO_DEEP = f"the JSON is nested more than {limits.NESTING} deep: export flat rows of id and text"


def read_lines(entry: Entry) -> Iterator[Document]:
    lines = (
        (number, line)
        for number, line in enumerate(encoding.lines(entry.stream), 1)
        if not isinstance(line, str) or not _GAP.fullmatch(line)
    )
    head = list(islice(lines, 2))
    # One line, or an indented value, is a JSON document whatever the file is called.
    if len(head) < 2 or (isinstance(head[0][1], str) and head[0][1].strip() in ("{", "[", "[{")):
        yield from _read_whole(entry)
        return
    records = Records(entry.source, entry.selection, "line")
    for number, line in chain(head, lines):
        try:
            if not isinstance(line, str):
                raise UnreadableError(limits.TOO_LONG)
            for value in _values(line):
                for row in value if isinstance(value, list) and value else [value]:
                    yield from records.documents(row, number)
            continue
        except json.JSONDecodeError as error:
            cause = f"line {number} is not JSON: {error.msg} (column {error.colno})"
        except UnreadableError as error:
            cause = f"line {number}: {error}"
        yield Document(number, entry.source, "", cause, label=f"line {number}")


def read_json(entry: Entry) -> Iterator[Document]:
    """Corpora such as C4 name their JSON Lines `.json`."""
    first = entry.stream.readline(limits.TEXT_CHARACTERS).removeprefix(b"\xef\xbb\xbf").strip()
    following = entry.stream.read(100).lstrip()
    by_line = first.startswith(b"{") and first.endswith(b"}") and following.startswith(b"{")
    return read_lines(entry) if by_line else _read_whole(entry)


def _read_whole(entry: Entry) -> Iterator[Document]:
    """One record, a list of them, an object around such a list, or several of these in a row."""
    entry.stream.seek(0)
    records = Records(entry.source, entry.selection, "record")
    rows = chain.from_iterable(map(records.unwrap, _values(encoding.decode(entry.content()))))
    try:
        for number, (row, place) in enumerate(rows, 1):
            yield from records.documents(row, number, place)
    except json.JSONDecodeError as error:
        raise UnreadableError(f"this is not valid JSON ({error}): mend it there") from error


def _values(text: str) -> Iterator[Any]:
    end = 0
    while (gap := _GAP.match(text, end)) and (start := gap.end()) < len(text):
        try:
            value, end = _DECODER.raw_decode(text, start)
        except RecursionError:
            raise UnreadableError(_TOO_DEEP) from None
        except json.JSONDecodeError:
            raise
        except ValueError as error:
            raise UnreadableError(f"the JSON holds an unusable number: {first_line(error)}") from error
        if not isinstance(value, dict | list | str):
            raise json.JSONDecodeError("Expecting an object", text, start)
        if text.count("{", start, end) + text.count("[", start, end) > limits.NESTING:
            _require_shallow(value)
        yield value


def _require_shallow(value: Any) -> None:
    level = [value]
    for _ in range(limits.NESTING):
        inside = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [] if isinstance(value, str) else [item for item in inside if isinstance(item, dict | list)]
        if not level:
            return
    raise UnreadableError(_TOO_DEEP)
