"""Whether signed records are about the given files: about every text in them, under its right name."""

import re
from collections import defaultdict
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
        sources = list(dict.fromkeys(document.source for document in of_file))
        if found := report.whole_file(digest, of_file):
            # In the same bytes only the file's own name can have changed.
            report.require_same_names([min(sources, key=len)], found)
            if _run(found[0]) is None and found[0].get("file_sha256") == digest:
                coverage.untested += _untested(of_file, found)
        else:
            found = report.item_by_item(of_file)
            report.require_same_names(sources, found)
        coverage.records += found
    if not coverage.records:
        raise SealError("there is no text to compare it with")
    coverage.records = list({id(record): record for record in coverage.records}.values())
    return coverage


class _Report:
    def __init__(self, records: Sequence[Record]) -> None:
        self._by_file = _index(records, lambda record: record.get("file_sha256"))
        self._unhashed = [record for record in records if record.get("file_sha256") is None]
        self._by_text = _index(records, lambda record: record.get("text_sha256"))
        self._by_name = _index(records, lambda record: _path(record.get("source"))[0])
        self._by_row = _index(records, lambda record: (str(record.get("id")), record.get("part")))

    def whole_file(self, digest: str | None, documents: Sequence["Document"]) -> list[Record]:
        """The records of these very bytes, if none can be missing. They hold however readers change."""
        same = self._by_file[digest]
        for run, found in _index(same, _run, keep_none=True).items():
            if run is None:
                found = found + self._attached_to(found)
            if _all_rows(found, documents) if run is None else _all_places(found):
                return found
        # A text that was sent or piped in as it is may read differently as a file.
        return [record for record in self._by_text[digest] if record.get("file_sha256") != digest]

    def item_by_item(self, documents: Sequence["Document"]) -> list[Record]:
        found: list[Record] = []
        runs = None
        for document in documents:
            matches = self._matching(document)
            if self._by_file[document.file_sha256]:  # another file's line must not fill a gap in this one's
                matches = [each for each in matches if each["file_sha256"] in (document.file_sha256, None)]
            if not matches:
                raise SealError(self._why_not(document))
            # A kinder line from another run, with other settings, must not stand in for a missing one.
            runs = {_run(record) for record in matches if runs is None or _run(record) in runs}
            if not runs:
                raise SealError(f"its record of {wording.name(document)} is from another run than the rest")
            found += matches
        return found

    def require_same_names(self, sources: Iterable[str], found: Sequence[Record]) -> None:
        """A file may be renamed, but not to the name that the report gives to another."""
        ours = {record.get("source") for record in found}
        for source in sources:
            if source in ours:
                continue
            path = _path(source)
            names = {record["source"] for record in self._by_name[path[0]]}
            likeness = {name: len(commonprefix([path, _path(name)])) for name in names}
            most = max(likeness.values(), default=0)
            closest = {name for name in names if likeness[name] == most}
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
        if own := [
            record for record in row if record["text_sha256"] == digest and _same_row(record, document)
        ]:
            return own
        taken = {record["source"] for record in row}
        # Texts sent as JSON have no source, and ids of their sender's choice, which need not be the file's.
        return [
            record
            for record in same_text
            if record["source"] not in taken and (not record["source"] or _same_row(record, document))
        ]

    def _attached_to(self, records: Sequence[Record]) -> list[Record]:
        """Release 1 gave an attachment no file hash."""
        inside = tuple({f"{record['source']}/" for record in records})
        return [record for record in self._unhashed if (record.get("source") or "").startswith(inside)]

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


def _all_rows(records: Sequence[Record], documents: Sequence["Document"]) -> bool:
    """Release 1 has no places, and tested one part of each row, so its lines can only be counted."""
    if not any("seal" in record for record in records):  # they were sealed together
        return True
    rows = {(each.source, each.id, each.label): (each.id, each.text) for each in documents}
    return len({(record["id"], record["text_sha256"]) for record in records}) >= len(set(rows.values()))


def _untested(documents: Sequence["Document"], records: Sequence[Record]) -> list[str]:
    signed = {record["text_sha256"] for record in records}
    return [wording.name(each) for each in documents if each.text and text_hash(each.text) not in signed]


def _same_row(record: Record, document: "Document") -> bool:
    """A row with an id of its own may move. One that is known by its number may not."""
    if document.label is None:
        return True
    if record.get("author") not in (None, document.author):
        return False
    if record.get("label") == document.label:
        return True
    # Release 1 numbered the rows of a table whose id column it did not recognise.
    numbered = (
        _run(record) is None
        and isinstance(record["id"], int)
        and document.label.endswith(f"row {record['id']}")
    )
    return numbered or str(record["id"]) == str(document.id)


def _path(source: str | None) -> list[str]:
    """From the file's name outwards."""
    return re.split(r"[/\\]", source or "")[::-1]
