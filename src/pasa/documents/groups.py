"""Join the texts of each author, or of any other group, so that they are tested together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from pasa.documents import limits
from pasa.documents.document import Document, Piece
from pasa.documents.selection import Selection

_JOINT = "\n\n"

Value = TypeVar("Value")


def grouped(documents: Iterable[Document], selection: Selection) -> Iterator[Document]:
    """Whatever belongs to no group comes first, then each group in order of its first text.

    Columns are kept apart, or a shop's marked reply would count against the customer in the same row.
    """
    if selection.group_by is None:
        yield from documents
        return
    groups: dict[tuple[str, str | None], list[Document]] = {}
    for document in documents:
        if document.error:
            yield document
        elif document.group is None:
            alone = f"{document.part or 'all of it'}, alone, as it has no {selection.group_by!r}"
            yield replace(document, part=alone)
        else:
            groups.setdefault((document.group, document.column), []).append(document)
    for (name, _), members in groups.items():
        yield _joined(name, members, selection.group_by)


def _joined(name: str, members: Sequence[Document], field: str) -> Document:
    pieces, start = [], 0
    for member in members:
        end = start + len(member.text)
        pieces.append(Piece(member.id, member.source, member.label, start, end, member.file_sha256))
        start = end + len(_JOINT)
    first, sources = members[0], {member.source for member in members}
    too_long = pieces[-1].end > limits.TEXT_CHARACTERS
    return Document(
        name,
        first.source if len(sources) == 1 else f"{first.source} and {len(sources) - 1:,} more",
        "" if too_long else _JOINT.join(member.text for member in members),
        limits.TOO_LONG if too_long else None,
        caveat="; ".join(dict.fromkeys(member.caveat for member in members if member.caveat)) or None,
        label=f"{field} {name}, {len(members):,} text{'s' * (len(members) > 1)}",
        part=_shared(member.part for member in members) or (first.column and f"each {first.column!r}"),
        skipped=tuple(dict.fromkeys(what for member in members for what in member.skipped)),
        file_sha256=_shared(member.file_sha256 for member in members),
        member_sha256=_shared(member.member_sha256 for member in members),
        author=_shared(member.author for member in members),
        ocr=any(member.ocr for member in members),
        column=first.column,
        group=name,
        pieces=tuple(pieces),
    )


def _shared(values: Iterable[Value]) -> Value | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None
