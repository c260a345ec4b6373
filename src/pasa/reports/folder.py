"""A folder with a signed report for each text, so that one case can be handed over without the others."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pasa.errors import UsageError
from pasa.files import write_atomically
from pasa.reports.html import Report
from pasa.reports.records import Conditions, Item, records
from pasa.reports.signing import Signer

if TYPE_CHECKING:
    from pasa.detection.shared import SharedPassage
    from pasa.documents import Document

_NAME_CHARACTERS = 48


def prepare(folder: Path) -> None:
    """Called before the slow part. The folder must be empty: another run's reports would pass for these."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} exists and is not an empty folder: give --out a new one")
    folder.mkdir(parents=True, exist_ok=True)


def write(
    folder: Path,
    items: Sequence[Item],
    shared: Sequence["SharedPassage"],
    conditions: Conditions,
    signer: Signer,
) -> Path:
    """Returns the index, which is written last: a folder that has one is whole."""
    report, signed = Report(conditions, signer.id), list(records(items, conditions))
    tested = sum(result.verdict in ("marked", "not_found") for _, result in items)
    digits = len(str(len(items)))
    names = [f"{number:0{digits}}-{_slug(item[0])}.html" for number, item in enumerate(items, 1)]
    for name, item, record in zip(names, items, signed, strict=True):
        write_atomically(folder / name, signer.sign_page(report.single(item, tested), [record]))
    write_atomically(folder / "signing.pub.pem", signer.public_pem)
    index = report.index(items, shared, lambda number: names[number - 1])
    write_atomically(folder / "index.html", signer.sign_page(index, signed))
    return folder / "index.html"


def _slug(document: "Document") -> str:
    """Letters and digits only, so that no name leaves the folder or means something in a link."""
    words = document.label or " ".join(re.split(r"[/\\]", document.source)[-2:])
    return "-".join(re.findall(r"[^\W_]+", words))[-_NAME_CHARACTERS:].strip("-") or "text"
