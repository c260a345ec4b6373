"""From records to documents, for JSON and Parquet alike: which of a record's texts are tested."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from pasa.documents import columns, fields
from pasa.documents.document import Document
from pasa.documents.fields import Field, Path, Place
from pasa.documents.selection import Selection
from pasa.errors import UnreadableError

_TOP = Place()
_PHRASE_WORDS = 4
_MOST_LEARNT = 100


class Records:
    """The records of one file. `unit` is what their numbers count, and `noun` what a field is called."""

    def __init__(self, source: str, selection: Selection, unit: str, noun: str = "field") -> None:
        self._source, self._selection, self._unit, self._noun = source, selection, unit, noun
        # A field that has held prose holds the text of a later record too, however short.
        self._learnt: set[str] = set()

    def unwrap(self, value: Any) -> Iterator[tuple[Any, Place]]:
        """The records in a value: itself, its items, or those of its one list if it says nothing itself."""
        if isinstance(value, list):
            yield from ((item, _TOP) for item in value)
        elif isinstance(value, dict) and (key := self._list_inside(value)) is not None:
            around = fields.enter(value, _TOP, self._selection)._replace(id=None, id_name=None, id_at=None)
            yield from ((item, around._replace(path=(key, index))) for index, item in enumerate(value[key]))
        else:
            yield value, _TOP

    def documents(self, record: Any, number: int, place: Place = _TOP) -> Iterator[Document]:
        where = f"{self._unit} {number}"
        if isinstance(record, str):
            yield Document(number, self._source, record, label=where, part="whole text", group=place.group)
            return
        found = list(fields.walk(record, place, self._selection)) if isinstance(record, dict | list) else []
        chosen = self._named(found) if self._selection.text_columns else self._likely(found, place.path)
        if not chosen:
            yield self._without_text(record, number, place, found)
            return
        skipped = self._skipped(found, chosen)
        holders = Counter(_item_path(field) for field in chosen)
        rivals = Counter(
            _item_path(field) for field in found if _has_text_name(field) or columns.is_prose(field.text)
        )
        ranks = {path: rank for rank, path in enumerate(holders, 1)}
        for field in chosen:
            holder, item = field.holder, _item_path(field)
            name = number if holder.id is None else holder.id
            label = where if holder.id is None else f"{holder.id_name} {columns.shown(str(holder.id))}"
            if len(holders) > 1 and item != place.path and holder.id_at in (None, place.path):
                name, label = f"{name}#{ranks[item]}", f"{label}, item {ranks[item]}"
            is_own = columns.is_by_author(field.name, max(rivals[item], holders[item]))
            keys = [step for step in field.path[len(holder.group_at) :] if isinstance(step, str)]
            yield Document(
                name,
                self._source,
                field.text,
                prompt=holder.prompt,
                label=label,
                part=self._part(field.path),
                skipped=skipped.get(holder.path, ()) + skipped.get(None, ()),
                author=holder.author if is_own else None,
                sent=holder.sent if is_own else None,
                column=".".join(keys[-2:]),
                group=holder.group,
            )

    def learn(self, record: dict[str, Any]) -> None:
        self._likely(list(fields.walk(record, _TOP, self._selection)), ())

    def _list_inside(self, value: dict[str, Any]) -> str | None:
        lists = [
            key
            for key, item in value.items()
            if isinstance(item, list) and item and (isinstance(item[0], dict) or columns.is_prose(item[0]))
        ]
        if len(lists) != 1 or fields.as_text(lists[0], value[lists[0]]) is not None:
            return None
        if any(name.partition(".")[0] in value for name in self._selection.text_columns if name not in lists):
            return None
        rest = {key: item for key, item in value.items() if key != lists[0]}
        for field in fields.walk(rest, _TOP, self._selection):
            if columns.is_prose(field.text) or (len(field.path) == 1 and _has_text_name(field)):
                return None
        return lists[0]

    def _named(self, found: Sequence[Field]) -> list[Field]:
        chosen: dict[Path, Field] = {}
        for wanted in self._selection.text_columns:
            matches = [
                field
                for field in found
                if _matches(field.path, wanted) and ("." in wanted or not _repeats(field))
            ]
            exact = [field for field in matches if field.name == wanted]
            chosen.update((field.path, field) for field in exact or matches)
        return list(chosen.values())

    def _likely(self, found: Sequence[Field], top: Path) -> list[Field]:
        """All prose and every message. A record with neither falls back on ever weaker signs."""
        sure: list[Field] = []
        for _, together in groupby(found, lambda field: field.holder.path):
            sure += _of_one_object(list(together), top)
        if len(self._learnt) < _MOST_LEARNT:
            self._learnt.update(field.name for field in sure if not _has_text_name(field))
        return (
            sure
            or [field for field in found if field.name == "text" and field.holder.path == top]
            or [field for field in found if _has_text_name(field) or field.name in self._learnt]
            or [field for field in found if columns.has_words(field.text, _PHRASE_WORDS)]
        )

    def _skipped(self, found: Sequence[Field], chosen: Sequence[Field]) -> dict[Path | None, tuple[str, ...]]:
        """Untested prose, by the tested object that it lies in. What lies in none is under None."""
        tested, holders = (
            {field.path for field in chosen},
            {field.holder.path: field.text for field in chosen},
        )
        skipped: defaultdict[Path | None, list[str]] = defaultdict(list)
        for field in found:
            if field.path in tested or not columns.is_prose(field.text):
                continue
            if not _repeats(field) and field.text != holders.get(field.holder.path):
                near = next(
                    (path for path in (field.holder.path, field.holder.beside_at) if path in holders), None
                )
                skipped[near].append(self._part(field.path))
        return {path: columns.abridged(parts) for path, parts in skipped.items()}

    def _without_text(self, record: Any, number: int, around: Place, found: Sequence[Field]) -> Document:
        where, wanted = f"{self._unit} {number}", self._selection.text_columns
        if not isinstance(record, dict):
            return Document(
                number, self._source, "", f"row {number} is not an object with a text field", label=where
            )
        place = fields.enter(record, around, self._selection)
        name, label = (
            (number, where)
            if place.id is None
            else (place.id, f"{place.id_name} {columns.shown(str(place.id))}")
        )
        keys = (
            [key for key in record if any(_matches((key,), each) for each in wanted)]
            if wanted
            else [
                key for key in record if columns.canonical(key) in columns.TEXT_NAMES or key in self._learnt
            ]
        )
        # A photograph, a tool call or a notice is a message that says nothing.
        is_message = place.author_at == place.path or (place.path and "type" in record)
        if is_message and not any(columns.is_prose(field.text) for field in found):
            return Document(
                name,
                self._source,
                "",
                label=label,
                author=place.author,
                sent=place.sent,
                caveat="it has no text",
            )
        # Indices are left out of the advice, so that a path stands for every message.
        longest = sorted(found, key=lambda field: -len(field.text))
        paths = (".".join(_keys(field.path[len(around.path) :])[-2:]) for field in longest)
        error = columns.not_found(self._noun, wanted, paths)
        if keys and not (isinstance(record[keys[0]], dict | list) and found):
            kind = {dict: "an object", list: "a list", type(None): "null"}.get(
                type(record[keys[0]]), "a number or flag"
            )
            error = UnreadableError(
                f"{columns.shown(keys[0])!r} is {kind}, not text: name the {self._noun} with --text-column"
            )
        return Document(name, self._source, "", f"row {number}: {error}", label=label)

    def _part(self, path: Path) -> str:
        if len(path) == 1:
            return f"{self._noun} {columns.shown(str(path[0]))!r}"
        return f"{self._noun} {'.'.join(columns.shown(str(step)) for step in path)}"


def _of_one_object(found: Sequence[Field], top: Path) -> list[Field]:
    holder = found[0].holder
    speaks = holder.author is not None
    exact = [field for field in found if field.name == "text" and field.text.strip()]
    if holder.beside is not None:
        # Under a `text` field, only another of that name is tested.
        return [field for field in exact if not _repeats(field) and (speaks or columns.is_prose(field.text))]
    if exact and (holder.path == top or speaks or columns.has_words(exact[0].text, columns.SENTENCE_WORDS)):
        return exact
    return [
        field
        for field in found
        if (columns.is_prose(field.text) and columns.canonical(field.name) != "prompt")
        or (
            columns.reads_as_text(field.name, field.text)
            and (holder.path == top or columns.has_words(field.text, columns.SENTENCE_WORDS))
        )
        or (speaks and columns.canonical(field.name) in columns.MESSAGE_NAMES and field.text.strip())
    ]


def _has_text_name(field: Field) -> bool:
    return columns.canonical(field.name) in columns.TEXT_NAMES


def _repeats(field: Field) -> bool:
    """Many exports store a message a second time beneath itself, cut up for display."""
    holder = field.holder
    return holder.beside is not None and holder.author is None and field.text.strip() in holder.beside


def _item_path(field: Field) -> Path:
    """The object that a field belongs to. A string in a list is an item itself."""
    return field.path if isinstance(field.path[-1], int) else field.holder.path


def _keys(path: Path) -> list[str]:
    return [step for step in path if isinstance(step, str)]


def _matches(path: Path, wanted: str) -> bool:
    """Whether a path ends in a name, or in dotted steps. Indices may be left out, and `*` is any one step."""
    if len(path) > 1 and path[-1] == "parts" and _matches(path[:-1], wanted):
        return True
    if any(columns.canonical(key) == columns.canonical(wanted) for key in _keys(path)[-1:]):
        return True
    steps = wanted.split(".")
    for step in reversed(path):
        if steps and (steps[-1] == "*" or columns.canonical(str(step)) == columns.canonical(steps[-1])):
            steps.pop()
        elif steps and (isinstance(step, str) or steps[-1].isdecimal()):
            return False
    return not steps
