"""The ZIP file around an Office, OpenDocument or EPUB document, and the XML in it."""

import copy
import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from urllib.parse import unquote

from pasa.documents import archives, limits
from pasa.documents.entry import Entry
from pasa.errors import UnreadableError

_NOT_PICTURES = re.compile(r"(?i).*\.(mp[34]|m4[av]|wav|wm[av]|avi|mov|og[gv])")


class Target:
    """Receives XML as a stream, so that no tree is built. Names come without their namespace."""

    def __init__(self) -> None:
        self.open: list[str] = []

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        pass

    def leave(self, name: str) -> None:
        pass

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self.open.append(tag.rpartition("}")[2])
        if len(self.open) > limits.MARKUP_NESTING:
            raise UnreadableError(limits.TOO_DEEP)
        self.enter(self.open[-1], {key.rpartition("}")[2]: value for key, value in attributes.items()})

    def end(self, tag: str) -> None:
        self.leave(self.open.pop())

    def doctype(self, *declaration: str) -> None:
        raise UnreadableError("the document declares XML entities, which no editor does: save it again")

    def close(self) -> None:
        pass


class Package:
    """Once it is open, every member is safe to inflate."""

    def __init__(self, entry: Entry) -> None:
        self.content = entry.content()
        self._archive = archives.open_zip(io.BytesIO(self.content))
        members = self._archive.infolist()
        size = sum(member.file_size for member in members)
        if size > limits.INFLATED_BYTES:
            raise UnreadableError(
                f"the document inflates to more than {limits.INFLATED_BYTES // limits.MB} MB: split it"
            )
        entry.budget.inflate(size)
        for member in members:
            archives.require_plain(member)
            self._require_declared_size(member)
        self.names = dict.fromkeys(member.filename for member in members if not member.is_dir())

    def find(self, pattern: str) -> list[str]:
        """The members whose whole name matches, with `slide2` before `slide10`."""
        return sorted(filter(re.compile(pattern).fullmatch, self.names), key=lambda name: (len(name), name))

    def read(self, name: str) -> bytes:
        with self._archive.open(name) as stream:
            return limits.read_whole(stream)

    def pictures(self, pattern: str) -> list[bytes]:
        return [self.read(name) for name in self.find(pattern) if not _NOT_PICTURES.fullmatch(name)]

    def parse(self, name: str, target: Target) -> None:
        from lxml import etree

        parser = etree.XMLParser(target=target, resolve_entities=False, no_network=True)
        with self._archive.open(name) as stream:
            while piece := stream.read(1 << 16):
                parser.feed(piece)
        parser.close()

    def elements(self, name: str, element: str) -> list[Mapping[str, str]]:
        """The attributes of each such element in a member, if there is that member."""
        found = _Elements(element)
        if name in self.names:
            self.parse(name, found)
        return found.attributes

    def links(self, name: str) -> dict[str, str]:
        """The members that an Office part refers to, by the id of the reference."""
        folder, base = posixpath.split(name)
        relationships = self.elements(f"{folder}/_rels/{base}.rels", "Relationship")
        targets = {link.get("Id", ""): resolve(name, link.get("Target", "")) for link in relationships}
        return {key: target for key, target in targets.items() if target in self.names}

    def _require_declared_size(self, member: zipfile.ZipInfo) -> None:
        """`ZipFile.read` inflates before it cuts to the declared size, so a false size is a bomb."""
        unbounded = copy.copy(member)
        unbounded.file_size = 2 * limits.INFLATED_BYTES
        left = member.file_size
        with self._archive.open(unbounded) as stream:
            while piece := stream.read(limits.MB):
                left -= len(piece)
                if left < 0:
                    raise UnreadableError(
                        "the archive inflates to more than it declares: save the file again"
                    )


def resolve(base: str, link: str) -> str:
    """The member that a link in the member `base` leads to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(base), unquote(link))).lstrip("/")


class Text:
    """Collects a text from many small pieces, up to the limit."""

    def __init__(self) -> None:
        self._text = io.StringIO()

    def add(self, piece: str) -> None:
        self._text.write(piece)
        if self._text.tell() > limits.TEXT_CHARACTERS:
            raise UnreadableError(limits.TOO_LONG)

    def __str__(self) -> str:
        return self._text.getvalue().strip("\n")


class _Elements(Target):
    def __init__(self, element: str) -> None:
        super().__init__()
        self._element = element
        self.attributes: list[Mapping[str, str]] = []

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        if name == self._element:
            self.attributes.append(attributes)
