"""PPTX."""

from collections.abc import Iterator

from pasa.documents.contents import Contents
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.readers.office_xml import add_objects, part_text
from pasa.documents.readers.package import Package

_PRESENTATION = "ppt/presentation.xml"


def read(entry: Entry) -> Iterator[Document]:
    package, contents = Package(entry), Contents()
    # A slide has two attributes named `id`. The later one is the reference.
    links = package.links(_PRESENTATION)
    shown = [links.get(slide.get("id", "")) for slide in package.elements(_PRESENTATION, "sldId")]
    for name in dict.fromkeys([*filter(None, shown), *package.find(r"ppt/slides/[^/]+\.xml")]):
        contents.parts["slides"].append(part_text(package, name, contents))
    for name in package.find(r"ppt/notesSlides/[^/]+\.xml"):
        contents.parts["speaker notes"].append(part_text(package, name, contents))
    for name in package.find(r"ppt/comments/[^/]+\.xml"):
        contents.asides["comments"].append(part_text(package, name, contents))
    add_objects(package, "ppt", contents)
    return contents.documents(entry)
