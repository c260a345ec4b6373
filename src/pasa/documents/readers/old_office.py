"""DOC and PPT, the binary formats of Office 97 to 2003."""

import base64
import json
from collections.abc import Iterator
from typing import Any, Literal

import office_oxide

from pasa.documents.contents import Contents, join_drop_caps
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.errors import UnreadableError, first_line

_PARTS = {"footnote": "notes", "endnote": "notes", "text_box": "text boxes"}
_BREAKS = {"paragraph": "\n", "heading": "\n", "line_break": "\n"}


def read_doc(entry: Entry) -> Iterator[Document]:
    return _read(entry, "doc")


def read_ppt(entry: Entry) -> Iterator[Document]:
    return _read(entry, "ppt")


def _read(entry: Entry, kind: Literal["doc", "ppt"]) -> Iterator[Document]:
    contents = Contents()
    try:
        tree = json.loads(office_oxide.Document.from_bytes(entry.content(), kind).to_ir_json())
    except office_oxide.OfficeOxideError as error:
        advice = f"save it as {kind.upper()}X, with no password"
        raise UnreadableError(f"the {kind.upper()} cannot be read ({first_line(error)}): {advice}") from error
    _collect(tree["sections"], contents.parts["body"], contents)
    if kind == "ppt" and not contents.parts["speaker notes"]:
        # The library does not find the notes of every program.
        contents.skipped.append("any speaker notes")
    for texts in (*contents.parts.values(), *contents.asides.values()):
        texts[:] = [join_drop_caps("".join(texts))]
    return contents.documents(entry)


def _collect(node: Any, pieces: list[str], contents: Contents) -> None:
    """Walks every branch of the library's tree, so that a kind of node that it adds later is still read."""
    if isinstance(node, list):
        for child in node:
            _collect(child, pieces, contents)
    if not isinstance(node, dict):
        return
    kind = node.get("type", "")
    if node.get("marker") == "comment":
        pieces = contents.asides["comments"]
    elif kind in _PARTS:
        pieces = contents.parts[_PARTS[kind]]
    elif kind == "image":
        contents.pictures.append(base64.b64decode(node.get("data") or ""))
    for key, child in node.items():
        if key.endswith(("header", "footer")):
            _collect(child, contents.asides["headers and footers"], contents)
        elif key == "speaker_notes":
            _collect(child, contents.parts["speaker notes"], contents)
        elif isinstance(child, str) and key in ("text", "content"):
            pieces.append(child)
        else:
            _collect(child, pieces, contents)
    pieces.append(_BREAKS.get(kind, ""))
