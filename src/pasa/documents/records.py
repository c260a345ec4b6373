"""From records to documents, for JSON and Parquet alike."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from pasa.documents import columns, fields
from pasa.documents.choosing import Chooser, has_text_name, keys_of, path_matches, repeats
from pasa.documents.document import Document
from pasa.documents.fields import Field, Path, Place
from pasa.documents.selection import Selection
from pasa.errors import UnreadableError

_TOP = Place()


class Records:
    """The records of one file. `unit` is what their numbers count, and `noun` what a field is called."""

    def __init__(self, source: str, selection: Selection, unit: str, noun: str = "field") -> None:
        self._source, self._selection, self._unit, self._noun = source, selection, unit, noun
        self._chooser = Chooser(selection.text_columns)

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
        if not self._selection.text_columns and _is_plain(record):
            yield self._plain(record, number, place)
            return
        found = list(fields.walk(record, place, self._selection)) if isinstance(record, dict | list) else []
        chosen = self._chooser.choose(found, place.path)
        if not chosen:
            yield self._without_text(record, number, place, found)
            return
        skipped = self._skipped(found, chosen)
        holders = Counter(_item_path(field) for field in chosen)
        rivals = Counter(
            _item_path(field) for field in found if has_text_name(field) or columns.is_prose(field.text)
        )
        ranks = {path: rank for rank, path in enumerate(holders, 1)}
        for field in chosen:
            holder, item = field.holder, _item_path(field)
            name, label = self._identity(holder, number)
            if len(holders) > 1 and item != place.path and holder.id_at in (None, place.path):
                name, label = f"{name}#{ranks[item]}", f"{label}, item {ranks[item]}"
            is_own = columns.is_by_author(field.name, max(rivals[item], holders[item]))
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
                column=_column(field.path, holder),
                group=holder.group,
            )

    def learn(self, record: dict[str, Any]) -> None:
        self._chooser.choose(list(fields.walk(record, _TOP, self._selection)), ())

    def _plain(self, record: dict[str, Any], number: int, around: Place) -> Document:
        """What the walk would give, several times sooner. A scan reads all its rows in one process."""
        place = fields.enter(record, around, self._selection)
        name, label = self._identity(place, number)
        return Document(
            name,
            self._source,
            record["text"],
            prompt=place.prompt,
            label=label,
            part=self._part((*place.path, "text")),
            author=place.author,
            sent=place.sent,
            column=_column((*place.path, "text"), place),
            group=place.group,
        )

    def _identity(self, place: Place, number: int) -> tuple[str | int, str]:
        """A record's id and label."""
        if place.id is None:
            return number, f"{self._unit} {number}"
        return place.id, f"{place.id_name} {columns.shown(str(place.id))}"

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
            if columns.is_prose(field.text) or (len(field.path) == 1 and has_text_name(field)):
                return None
        return lists[0]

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
            if not repeats(field) and field.text != holders.get(field.holder.path):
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
        name, label = self._identity(place, number)
        keys = (
            [key for key in record if any(path_matches((key,), each) for each in wanted)]
            if wanted
            else [
                key
                for key in record
                if columns.canonical(key) in columns.TEXT_NAMES or key in self._chooser.learnt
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
                part="a message with no text",
            )
        # Indices are left out of the advice, so that a path stands for every message.
        longest = sorted(found, key=lambda field: -len(field.text))
        paths = (".".join(keys_of(field.path[len(around.path) :])[-2:]) for field in longest)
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


def _is_plain(record: Any) -> bool:
    """Whether a record is the usual row of a corpus: flat, with `text` as its only prose."""
    if not isinstance(record, dict) or not columns.is_prose(record.get("text")) or "timestamp_ms" in record:
        return False
    others = (value for key, value in record.items() if key != "text")
    return not any(isinstance(value, (dict, list)) or columns.is_prose(value) for value in others)


def _column(path: Path, holder: Place) -> str:
    """The last keys below the object that names the group: `review.body` and `reply.body` differ."""
    return ".".join(keys_of(path[len(holder.group_at) :])[-2:])


def _item_path(field: Field) -> Path:
    """The object that a field belongs to. A string in a list is an item itself."""
    return field.path if isinstance(field.path[-1], int) else field.holder.path
