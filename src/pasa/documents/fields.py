"""One walk over a nested record, which finds each text in it with its author and time.

It knows no vendor. Chat exports and API replies differ in their shape, but agree on the names of things.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

from pasa.documents import columns
from pasa.documents.selection import Selection

Path = tuple[str | int, ...]

_NAME_FIELDS = ("username", "name", "real_name", "display_name", "login", "email", "role", "id", "uuid")
_FRAGMENT_LISTS = frozenset({"text", "content", "parts"})
_FACT_CHARACTERS = 300
# Seconds since 1970 stay below this until the year 5000, and milliseconds have been above it since 1973.
_MILLISECONDS = 1e11


class Place(NamedTuple):
    """A position in a record, with what the objects around it say. The `_at` paths are of those objects.

    `beside` is the nearest `text` field above, and `beside_at` the object that has it.
    """

    path: Path = ()
    id: str | int | None = None
    id_name: str | None = None
    id_at: Path | None = None
    author: str | None = None
    author_at: Path | None = None
    sent: str | None = None
    prompt: str | None = None
    group: str | None = None
    group_at: Path = ()
    beside: str | None = None
    beside_at: Path | None = None


class Field(NamedTuple):
    """A string at `path`. `name` is its key, or its list's. `holder` is the place of its object."""

    path: Path
    name: str
    text: str
    holder: Place


@dataclass(frozen=True)
class _Keys:
    """The keys of an object that may say each thing, best first."""

    ids: tuple[str, ...]
    authors: tuple[str, ...]
    times: tuple[str, ...]
    prompts: tuple[str, ...]


def walk(value: Any, place: Place, selection: Selection, name: str = "") -> Iterator[Field]:
    """An object's own strings come before anything nested in it."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            if isinstance(item, str):
                yield Field((*place.path, index), name, item, place)
            elif isinstance(item, dict | list):
                yield from walk(item, place._replace(path=(*place.path, index)), selection, name)
        return
    place = enter(value, place, selection)
    texts = {key: text for key, item in value.items() if (text := as_text(key, item)) is not None}
    if "timestamp_ms" in value:
        texts = {key: _unmangled(text) for key, text in texts.items()}
    yield from (Field((*place.path, key), key, text, place) for key, text in texts.items())
    nested = {key: item for key, item in value.items() if item and isinstance(item, dict | list)}
    if not nested:
        return
    # Someone who says something here is not the author of the replies and quotations under it.
    if any(
        columns.is_prose(text) or columns.canonical(key) in columns.TEXT_NAMES for key, text in texts.items()
    ):
        by_author = selection.group_by and columns.canonical(selection.group_by) in columns.AUTHOR_NAMES
        place = place._replace(author=None, sent=None, group=None if by_author else place.group)
    if texts.get("text", "").strip():
        place = place._replace(beside=texts["text"], beside_at=place.path)
    for key, item in nested.items():
        if key in texts:
            # Its text has been taken. A tool call or a model's thinking may lie between the fragments.
            item = [None if _fragment(each) is not None else each for each in item]
        yield from walk(item, place._replace(path=(*place.path, key)), selection, key)


def enter(record: dict[str, Any], place: Place, selection: Selection) -> Place:
    """Add what an object says about itself."""
    keys, facts = _keys(tuple(record)), dict[str, Any]()
    named = [(selection.id_column, _lookup(record, selection.id_column))] if selection.id_column else []
    for name, value in named or [(key, record[key]) for key in keys.ids]:
        if value is not None and (plain := _plain_id(value)) is not None:
            facts.update(id=plain, id_name=name, id_at=place.path)
            break
    if author := next(filter(None, (_name(record[key]) for key in keys.authors)), None):
        author = _unmangled(author) if "timestamp_ms" in record else author
        # Slack names a speaker by a code, and sometimes adds the profile.
        profile = _name(record.get("user_profile"))
        facts.update(author=f"{profile} ({author})" if profile else author, author_at=place.path)
    if sent := next(filter(None, (_time(record[key]) for key in keys.times)), None):
        facts.update(sent=sent)
    if keys.prompts and isinstance(record[keys.prompts[0]], str):
        facts.update(prompt=record[keys.prompts[0]])
    if selection.group_by:
        group = _name(_lookup(record, selection.group_by))
        group = _unmangled(group) if group and "timestamp_ms" in record else group
        if group := group or (author if columns.means_author(selection.group_by) else None):
            facts.update(group=group, group_at=place.path)
    return place._replace(**facts) if facts else place


def as_text(key: str, value: Any) -> str | None:
    """A string, or one message that is stored as a list of fragments."""
    if isinstance(value, str):
        return value
    if not isinstance(value, list) or key not in _FRAGMENT_LISTS:
        return None
    # A list of plain strings is several texts, except under the name that says otherwise.
    if key != "parts" and all(isinstance(item, str) for item in value):
        return None
    fragments = [text for text in map(_fragment, value) if text is not None]
    # Under `text` they are the runs of one paragraph, such as a link or a bold word.
    return ("" if key == "text" else "\n").join(fragments) if fragments else None


def _fragment(item: Any) -> str | None:
    if isinstance(item, dict) and isinstance(item.get("text"), str):
        keys = _keys(tuple(item))
        is_record = keys.authors or "id" in item or ("type" not in item and len(item) > 1)
        return None if is_record else item["text"]
    return item if isinstance(item, str) else None


@lru_cache(maxsize=1024)
def _keys(keys: tuple[str, ...]) -> _Keys:
    places = (
        columns.id_places(keys),
        columns.first_of(keys, columns.AUTHOR_NAMES),
        columns.first_of(keys, columns.TIME_NAMES),
        columns.find(keys, "prompt"),
    )
    return _Keys(*(tuple(keys[place] for place in each) for each in places))


def _lookup(value: Any, path: str) -> Any:
    """The value under a name, or at a dotted path such as `author.id`."""
    if isinstance(value, dict):
        keys = list(value)
        if places := columns.find(keys, path):
            return value[keys[places[0]]]
    step, dot, rest = path.partition(".")
    if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
        return _lookup(value[int(step)], rest) if dot else value[int(step)]
    return _lookup(_lookup(value, step), rest) if dot and isinstance(value, dict) else None


def _plain_id(value: Any) -> str | int | None:
    if type(value) in (str, int):
        return value
    spelt = json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list | bool) else str(value)
    return spelt if len(spelt) <= _FACT_CHARACTERS else None


def _name(value: Any) -> str | None:
    if isinstance(value, dict):
        return next(filter(None, (_name(value.get(key)) for key in _NAME_FIELDS)), None)
    if value is None or isinstance(value, list):
        return None
    name = str(value).strip()
    return name if 0 < len(name) <= _FACT_CHARACTERS else None


def _time(value: Any) -> str | None:
    """A count since 1970 becomes a date. Anything else stays as the file has it."""
    if isinstance(value, str) and not value[:9].isdecimal():
        return _name(value)
    with suppress(TypeError, ValueError, OverflowError, OSError):
        seconds = float(value) / (1000 if float(value) > _MILLISECONDS else 1)
        return datetime.fromtimestamp(int(seconds), UTC).isoformat() if seconds > 1e8 else None
    return value.isoformat() if isinstance(value, datetime) else _name(value)


def _unmangled(text: str) -> str:
    """Meta's exports write each byte of UTF-8 as a character of its own."""
    with suppress(UnicodeError):
        return text.encode("latin-1").decode()
    return text
