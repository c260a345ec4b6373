"""`pasa verify`."""

import argparse
import hashlib
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from pasa.reports import signing
from pasa.reports.records import text_hash


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("report", type=Path, metavar="REPORT", help="signed JSON, JSON Lines or HTML")
    parser.add_argument("--public-key", required=True, type=Path, metavar="FILE", help="the signer's, in PEM")
    parser.add_argument("--text", type=Path, metavar="FILE", help="also check that the report is about this")
    parser.add_argument("--text-column", metavar="NAME", help="the column to read, if --text is a table")


def run(args: argparse.Namespace) -> int:
    key = signing.load_public_key(args.public_key)
    try:
        records = signing.verify(args.report.read_bytes(), key)
        if args.text:
            records = _about(records, args.text, args.text_column)
    except signing.SealError as error:
        print(f"pasa verify: {args.report} FAILED: {error}", file=sys.stderr)
        return 1
    about = f", and covers {args.text}" if args.text else ""
    print(f"OK: {args.report} is unchanged since {signing.key_id(key)} signed it{about}")
    for record in records:
        # As JSON, a name cannot pass for another line or drive the terminal.
        shown = ("source", "id", "profile", "key_id", "text_sha256", "version")
        facts = (f"{name}={json.dumps(record[name])}" for name in shown if record.get(name) is not None)
        print(record["verdict"], record["time"], *facts)
    return 0


def _about(records: Sequence[signing.Record], path: Path, column: str | None) -> list[signing.Record]:
    """The records of a file: by its bytes, or else by every text that is read from it."""
    content = path.read_bytes()
    digest = hashlib.sha256(content).hexdigest()
    if same := [row for row in records if digest in (row.get("file_sha256"), row["text_sha256"])]:
        return same
    from pasa.documents import read_bytes

    signed, given = {row["text_sha256"] for row in records}, set()
    for document in read_bytes(content, path.name, text_column=column):
        if document.error:
            raise signing.SealError(f"its seal is good, but {path} cannot be read: {document.error}")
        given.add(text_hash(document.text))
    if not given or not given <= signed:
        raise signing.SealError(f"its seal is good, but {path} holds text that it does not cover")
    return [row for row in records if row["text_sha256"] in given]
