"""JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from pasa.documents import columns, encoding, limits
from pasa.documents.document import Document
from pasa.errors import UnreadableError, first_line

# Raw tabs and newlines inside a string are not JSON, but they have only one meaning.
_DECODER = json.JSONDecoder(strict=False)
# What may lie between records: separators, comment lines, and the fence of a Markdown code block.
_GAP = re.compile(r"(?:[\s,\ufeff\x1a\x1e\x00]|(?://|#|```)[^\n{]*+(?=\n|\Z))*+")
_TOO_DEEP = f"the JSON is nested more than {limits.NESTING} deep: export flat rows of id and text"


def read_lines(stream: IO[bytes], source: str, text_column: str | None) -> Iterator[Document]:
    lines = (
        (number, line)
        for number, line in enumerate(encoding.lines(stream), 1)
        if line is None or not _GAP.fullmatch(line)
    )
    head = list(islice(lines, 2))
    # One line, or an indented value, is a JSON document whatever the file is called.
    if len(head) < 2 or (head[0][1] or "").strip() in ("{", "[", "[{"):
        stream.seek(0)
        yield from read_json(stream, source, text_column)
        return
    for number, line in chain(head, lines):
        try:
            if line is None:
                raise UnreadableError(limits.TOO_LONG)
            for value in _values(line):
                for row in value if isinstance(value, list) and value else [value]:
                    yield _document(row, number, source, text_column)
        except json.JSONDecodeError as error:
            yield Document(
                number, source, "", f"line {number} is not JSON: {error.msg} (column {error.colno})"
            )
        except UnreadableError as error:
            yield Document(number, source, "", f"line {number}: {error}")


def read_json(stream: IO[bytes], source: str, text_column: str | None) -> Iterator[Document]:
    """One record, a list of them, an object around such a list, or several of these in a row."""
    values = _values(encoding.decode(limits.read_whole(stream)))
    rows = chain.from_iterable(_rows(value, text_column) for value in values)
    try:
        for number, row in enumerate(rows, 1):
            yield _document(row, number, source, text_column)
    except json.JSONDecodeError as error:
        raise UnreadableError(f"this is not valid JSON ({error}): mend it there") from error


def starts_with_record(text: str) -> bool:
    """Whether text of no known kind is JSON. Prose may begin with a bracket too, as in "[1]"."""
    return re.match(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', text) is not None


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


def _rows(value: Any, text_column: str | None) -> list[Any]:
    if isinstance(value, list):
        return value
    if not isinstance(value, dict) or _follow(value, text_column) is not None:
        return [value]
    fields = list(value.values())
    if any(isinstance(fields[place], str) for place in columns.named_text(list(value), text_column)):
        return [value]
    lists = [
        item
        for item in fields
        if isinstance(item, list) and item and (isinstance(item[0], dict) or columns.is_prose(item[0]))
    ]
    return lists[0] if len(lists) == 1 else [value]


def _document(row: Any, number: int, source: str, text_column: str | None) -> Document:
    if isinstance(row, str):
        return Document(number, source, row)
    if not isinstance(row, dict):
        return Document(number, source, "", f"row {number} is not an object with a text field")
    name, prompt = _field(row, "id"), _field(row, "prompt")
    if name is None:
        name = number
    elif type(name) not in (str, int):
        name = json.dumps(name, ensure_ascii=False)
    try:
        text = _text(row, text_column)
    except UnreadableError as error:
        return Document(name, source, "", f"row {number}: {error}")
    return Document(name, source, text, prompt=prompt if isinstance(prompt, str) else None)


def _text(row: dict[str, Any], text_column: str | None) -> str:
    name = text_column or "text"
    text = row[name] if name in row else _follow(row, text_column)
    if text is None and name not in row:
        names = list(row)
        name = names[columns.choose(names, [columns.is_prose(value) for value in row.values()], text_column)]
        text = row[name]
    if not isinstance(text, str):
        kind = {dict: "an object", list: "a list", type(None): "null"}.get(type(text), "a number or flag")
        raise UnreadableError(f"{name[:30]!r} is {kind}, not text: name the field with --text-column")
    return text


def _field(row: dict[str, Any], name: str) -> Any:
    if name in row:
        return row[name]
    return next((value for key, value in row.items() if key.strip().casefold() == name), None)


def _follow(value: Any, path: str | None) -> Any:
    """The value at a dotted path such as `choices.0.message.content`, or None."""
    if path is None or "." not in path:
        return None
    for step in path.split("."):
        if isinstance(value, list):
            value = value[int(step)] if step.isdecimal() and int(step) < len(value) else None
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value
