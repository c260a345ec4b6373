"""Whether signed records are about the given files: about every text in them, under its right name."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from os.path import commonprefix
from typing import TYPE_CHECKING, Any

from pasa.reports import wording
from pasa.reports.records import text_hash
from pasa.reports.signing import Record, SealError

if TYPE_CHECKING:
    from pasa.documents import Document


@dataclass
class Coverage:
    """`untested` names the texts of an unchanged file that a report of release 1 read another way."""

    records: list[Record] = field(default_factory=list)
    untested: list[str] = field(default_factory=list)


def cover(records: Sequence[Record], documents: Iterable["Document"]) -> Coverage:
    """The records that are about `documents`. If one has none, `SealError` says which, and why."""
    report, coverage = _Report(records), Coverage()
    for digest, group in groupby(documents, key=lambda document: document.file_sha256):
        of_file = list(group)
        found = report.whole_file(digest, of_file) or report.item_by_item(of_file, coverage.untested)
        report.require_same_names(of_file, found)
        coverage.records += found
    if not coverage.records:
        raise SealError("there is no text to compare it with")
    coverage.records = list({id(record): record for record in coverage.records}.values())
    return coverage


class _Report:
    def __init__(self, records: Sequence[Record]) -> None:
        self._by_file = _index(records, lambda record: record.get("file_sha256"))
        self._by_text = _index(records, lambda record: record.get("text_sha256"))
        self._by_name = _index(records, lambda record: _path(record.get("source"))[0])
        self._by_row = _index(records, lambda record: (str(record.get("id")), record.get("part")))

    def whole_file(self, digest: str | None, documents: Sequence["Document"]) -> list[Record]:
        """The records of these very bytes, if none can be missing. They hold however readers change."""
        same = self._by_file[digest]
        for run, found in _index(same, _run, keep_none=True).items():
            if run is None:
                # Release 1 has no places, but a record with no seal of its own was sealed with all the rest.
                single = len(documents) == 1 and all(map(_names_whole_file, found))
                if single or not any("seal" in record for record in found):
                    return found
            elif _all_places(found):
                return found
        # A text that was sent or piped in as it is may read differently as a file.
        return [record for record in self._by_text[digest] if record.get("file_sha256") != digest]

    def item_by_item(self, documents: Sequence["Document"], untested: list[str]) -> list[Record]:
        found: list[Record] = []
        runs = None
        repeats = Counter((document.id, document.part) for document in documents)
        for document in documents:
            matches = self._matching(document)
            if not matches and (matches := self._read_otherwise(document, repeats)):
                untested.append(wording.name(document))
            if not matches:
                raise SealError(self._why_not(document))
            # A kinder line from another run, with other settings, must not stand in for a missing one.
            runs = {_run(record) for record in matches if runs is None or _run(record) in runs}
            if not runs:
                raise SealError(f"its record of {wording.name(document)} is from another run than the rest")
            found += matches
        return found

    def require_same_names(self, documents: Sequence["Document"], found: Sequence[Record]) -> None:
        """A file may be renamed, but not to the name that the report gives to another."""
        ours = {record.get("source") for record in found}
        for source in dict.fromkeys(document.source for document in documents):
            path = _path(source)
            names = {record["source"] for record in self._by_name[path[0]]}
            likeness = {name: len(commonprefix([path, _path(name)])) for name in names}
            closest = {name for name in names if likeness[name] == max(likeness.values())}
            if closest and not closest & ours:
                raise SealError(f"it has the text of {source} under the name {found[0]['source']}")

    def _matching(self, document: "Document") -> list[Record]:
        if document.error:
            unread = (record for record in self._by_file[document.file_sha256] if not record["text_sha256"])
            return [record for record in unread if _same_row(record, document)]
        digest = text_hash(document.text)
        same_text = self._by_text[digest]
        if document.label is None:
            return same_text
        # The report's own record of this row and part says where the text belongs, if there is one.
        row = self._by_row[str(document.id), document.part] or self._by_row[str(document.id), None]
        taken = {record["source"] for record in row} - {
            record["source"] for record in row if record["text_sha256"] == digest
        }
        # Texts sent as JSON have no source, and ids of their sender's choice, which need not be the file's.
        return [
            record
            for record in same_text
            if record["source"] not in taken and (not record["source"] or _same_row(record, document))
        ]

    def _read_otherwise(self, document: "Document", repeats: Counter[Any]) -> list[Record]:
        """Release 1's records of this row of these very bytes. It tested one part of each row."""
        old = {
            record["text_sha256"]: record
            for record in self._by_row[str(document.id), None]
            if _run(record) is None and document.file_sha256 and record["file_sha256"] == document.file_sha256
        }
        return list(old.values()) if len(old) >= repeats[document.id, document.part] else []

    def _why_not(self, document: "Document") -> str:
        name = wording.name(document)
        if document.error:
            return f"{name} cannot be read: {document.error}"
        if others := self._by_text[text_hash(document.text)]:
            other = ", ".join(filter(None, (others[0].get("label"), others[0].get("part"))))
            return f"it has the text of {name} under another name: {other or others[0]['id']}"
        if self._by_file[document.file_sha256]:
            return f"it holds only some of that file's records, and none of {name}"
        return f"it has no record of the text of {name}"


def _index(
    records: Iterable[Record], key: Callable[[Record], Any], keep_none: bool = False
) -> defaultdict[Any, list[Record]]:
    index = defaultdict(list)
    for record in records:
        if (value := key(record)) is not None or keep_none:
            index[value].append(record)
    return index


def _run(record: Record) -> str | None:
    return record.get("place", {}).get("run")


def _all_places(records: Sequence[Record]) -> bool:
    """A group gathers its texts from anywhere, so its place says nothing of a file."""
    if records[0]["selection"]["group_by"]:
        return False
    numbers = {record["place"]["item"] for record in records}
    ends = (record["place"]["item"] for record in records if record["place"]["last"])
    return any(numbers.issuperset(range(1, end + 1)) for end in ends)


def _same_row(record: Record, document: "Document") -> bool:
    if record.get("label") and document.label:
        return record["label"] == document.label
    return str(record["id"]) == str(document.id) or document.label is None


def _names_whole_file(record: Record) -> bool:
    return record["id"] == _path(record["source"])[0]


def _path(source: str | None) -> list[str]:
    """From the file's name outwards."""
    return re.split(r"[/\\]", source or "")[::-1]
