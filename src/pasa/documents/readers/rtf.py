"""RTF. The library reads running text, so the groups that it would drop or misread are taken out first."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from striprtf.striprtf import font_table_group, rtf_to_text

from pasa.documents import columns, limits
from pasa.documents.contents import Contents, join_drop_caps
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.errors import UnreadableError

_TOKEN = re.compile(r"\\([a-z]+)(-?\d{1,10})? ?|\\.|[{}]|[^\\{}]+", re.DOTALL)
_PARTS = {"footnote": "notes", "shptxt": "text boxes"}
_ASIDES = {
    "annotation": "comments",
    **{edge + page: "headers and footers" for edge in ("header", "footer") for page in ("", "l", "r", "f")},
}
# Second copies for older programs, and the addresses of links, which the library would add to the text.
_DROPPED = frozenset({"nonshppict", "shprslt", "fldinst", "listpicture", "picprop", "blipuid", "objdata"})
# The kind given to what follows the outermost group. One stray brace puts the rest of a file there.
_TRAILING = "trailing text"
_CODE_PAGE = re.compile(r"\\ansicpg\d+")


@dataclass
class _Group:
    """`kind` is the control word that set the group aside. Others write to their parent's `source`."""

    source: list[str] = field(default_factory=list)
    kind: str | None = None
    start: int = 0
    in_picture: bool = False
    dropped: bool = False
    deleted: bool = False


def read(entry: Entry) -> Iterator[Document]:
    contents = Contents()
    return contents.documents(entry, "body", rtf_text(entry.content(), contents))


def rtf_text(content: bytes, contents: Contents) -> str:
    """The running text with tracked changes accepted. Everything else is added to `contents`."""
    source = content[content.find(b"{") :].decode("latin-1")
    preamble = "".join(_CODE_PAGE.findall(source, 0, 1000)) + font_table_group(source)
    for group in _groups(source):
        inside = "".join(group.source)
        if group.kind is None:
            return _plain(inside).strip("\n")
        if group.kind == "pict":
            contents.pictures.append(bytes.fromhex(re.sub("[^0-9a-fA-F]", "", inside)))
        elif group.kind == _TRAILING and columns.is_prose(inside.strip("\0 \t\r\n")):
            contents.caveats.append("what follows the document's closing brace was not read")
        elif group.kind == "objdata":
            contents.skipped.append("embedded objects")
        elif group.kind in _PARTS or group.kind in _ASIDES:
            texts = (
                contents.parts[_PARTS[group.kind]]
                if group.kind in _PARTS
                else contents.asides[_ASIDES[group.kind]]
            )
            texts.append(_plain(f"{{\\rtf1{preamble} {inside}}}").strip())
    raise UnreadableError("the RTF is cut short: get the file again")


def _groups(source: str) -> Iterator[_Group]:
    """Each group that is set aside, as it closes, and last the document without them."""
    stack, position = [_Group()], 0
    while token := _TOKEN.match(source, position):
        position, word, group = token.end(), token[1], stack[-1]
        if token[0] == "{":
            if len(stack) > limits.MARKUP_NESTING:
                raise UnreadableError(limits.TOO_DEEP)
            stack.append(
                _Group(group.source, None, len(group.source), group.in_picture, group.dropped, group.deleted)
            )
            group.source.append("{")
        elif token[0] == "}":
            stack.pop()
            if group.kind is None:
                group.source.append("}")
            if len(stack) == 1:
                yield _Group([source[position:]], _TRAILING)
                yield group
                return
            if group.kind and not stack[-1].dropped:
                yield group
        elif word == "bin":
            size = max(int(token[2] or 0), 0)
            group.source.append(source[position : position + size].encode("latin-1").hex() * group.in_picture)
            position += size
        elif (
            group.kind is None
            and len(stack) > 2
            and (word in _PARTS or word in _ASIDES or word in _DROPPED or word == "pict")
        ):
            del group.source[group.start :]
            group.source, group.kind = [], word
            group.in_picture, group.dropped = word == "pict", group.dropped or word in _DROPPED
        elif word in ("deleted", "plain"):
            group.deleted = word == "deleted" and token[2] != "0"
        elif not group.deleted and not (group.in_picture and token[0][0] == "\\"):
            group.source.append(
                "\\par " if word in ("cell", "nestcell") else "" if word == "row" else token[0]
            )


def _plain(source: str) -> str:
    # RTF should be ASCII. Scripts write UTF-8 into it, and any other bytes mean the same as their escapes.
    try:
        source = source.encode("latin-1").decode()
    except UnicodeDecodeError:
        source = re.sub("[\x80-\xff]", lambda byte: f"\\'{ord(byte[0]):02x}", source)
    # A character beyond the first plane is written as two halves.
    text = rtf_to_text(source, errors="replace").encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return join_drop_caps(text.replace("\r", "\n").replace("\0", ""))
