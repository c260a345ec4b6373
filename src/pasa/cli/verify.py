"""`pasa verify`."""

import argparse
import json
import sys
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from pasa.cli import inputs
from pasa.documents import Document, Selection, grouped, read_path
from pasa.errors import UsageError
from pasa.reports import coverage, signing, tables
from pasa.reports.signing import Record, SealError

_SHOWN = (
    *("source", "id", "label", "part", "skipped", "caveat", "case", "profile", "key_id", "key_state"),
    *("tenant", "text_sha256", "texts", "conclusion", "version"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("report", type=Path, metavar="REPORT", help="signed JSON, JSON Lines or HTML")
    parser.add_argument("--public-key", required=True, type=Path, metavar="FILE", help="the signer's, in PEM")
    parser.add_argument(
        "--text",
        type=Path,
        action="append",
        metavar="FILE",
        help="also check that the report covers all of this file or folder; may be repeated",
    )
    inputs.add_selection(parser)


def run(args: argparse.Namespace) -> int:
    key = signing.load_public_key(args.public_key)
    for missing in (path for path in args.text or () if not path.exists()):
        raise UsageError(f"{missing} does not exist: check the path")
    try:
        records = signing.verify(args.report.read_bytes(), key)
        covered = _about(records, args.text, inputs.selection(args)) if args.text else None
    except SealError as error:
        print(tables.printable(f"pasa verify: {args.report} FAILED: {error}"), file=sys.stderr)
        return 1
    about = f", and covers {', '.join(map(str, args.text))}" if covered else ""
    print(tables.printable(f"OK: {args.report} is unchanged since {signing.key_id(key)} signed it{about}"))
    for record in covered.records if covered else records:
        # As JSON, a name cannot pass for another line or drive the terminal.
        facts = (
            f"{name}={json.dumps(record[name])}" for name in _SHOWN if record.get(name) not in (None, [])
        )
        print(record.get("verdict") or record["kind"], record["time"], *facts)
    for name in covered.untested if covered else ():
        note = f"Note: the version that signed did not test the text that is now read from {name}"
        print(tables.printable(note), file=sys.stderr)
    return 0


def _about(records: Sequence[Record], paths: Sequence[Path], chosen: Selection) -> coverage.Coverage:
    """The files are read as the report says that they were, unless the user chooses another way."""
    if calibrations := [record for record in records if record.get("kind") == "calibration"]:
        measured = {digest for record in calibrations for digest in record["files_sha256"]}
        for document in _read(paths, Selection()):
            if document.file_sha256 not in measured:
                raise SealError(f"its seal is good, but {document.source} is not among the files measured")
        return coverage.Coverage(calibrations)
    signed = dict.fromkeys(Selection(**record.get("selection", {})) for record in records)
    failures = []
    for selection in signed if chosen == Selection() and signed else [chosen]:
        try:
            return coverage.cover(records, _read(paths, selection))
        except SealError as error:
            failures.append(error)
    raise SealError(f"its seal is good, but {failures[0]}")


def _read(paths: Sequence[Path], selection: Selection) -> Iterator[Document]:
    return grouped(chain.from_iterable(read_path(path, selection) for path in paths), selection)
