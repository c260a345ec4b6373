"""`pasa detect`: look for the mark in files."""

import argparse
import hashlib
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from pasa.cli import inputs
from pasa.documents import Document
from pasa.errors import UsageError
from pasa.reports import tables, wording
from pasa.reports.records import record
from pasa.results import Result

if TYPE_CHECKING:
    from pasa.detection.detector import Detector

Item = tuple[Document, Result]

_WRITERS = {"text": tables.text_lines, "jsonl": tables.jsonl_lines, "csv": tables.csv_lines}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    parser.add_argument("--format", choices=[*_WRITERS, "html"], default="text", help="(default: text)")
    parser.add_argument("--detail", action="store_true", help="add each token's cluster and evidence")
    parser.add_argument(
        "--sign", type=Path, metavar="KEYFILE", help="sign jsonl or html output with this key"
    )
    prompts = parser.add_mutually_exclusive_group()
    prompts.add_argument("--prompt", metavar="TEXT", help="show the surrogate this before each text")
    prompts.add_argument("--use-prompts", action="store_true", help="the same, with each row's `prompt`")


def run(args: argparse.Namespace) -> int:
    _refuse_conflicts(args)
    detector = inputs.load_detector(args)
    documents = inputs.documents(args)
    if not args.use_prompts:
        documents = (replace(document, prompt=args.prompt) for document in documents)
    counts: Counter[str] = Counter()

    def items() -> Iterator[Item]:
        for item in inputs.examine(detector, documents, args.detail or args.format == "html"):
            counts[item[1].verdict] += 1
            yield item

    for piece in _signed(items(), args, detector) if args.sign else _unsigned(items(), args):
        sys.stdout.buffer.write(piece)
        sys.stdout.buffer.flush()
    if counts.total() > 1 or (counts["unreadable"] and args.format != "text"):
        tally = ", ".join(
            f"{counts[verdict]:,} {verdict}" for verdict in wording.HEADLINES if counts[verdict]
        )
        expected = wording.false_alarms(counts["marked"] + counts["not_found"], args.fpr)
        print(f"{tally}. {expected}", file=sys.stdout if args.format == "text" else sys.stderr)
    return 1 if counts["unreadable"] else 0


def _refuse_conflicts(args: argparse.Namespace) -> None:
    if args.sign and args.format not in ("jsonl", "html"):
        raise UsageError("only jsonl and html can be signed: add --format jsonl or --format html")
    if args.detail and (args.format == "csv" or (args.sign and args.format == "jsonl")):
        raise UsageError("CSV and signed lines hold no token detail: drop --detail, or use another format")
    if args.fast and (args.prompt or args.use_prompts):
        raise UsageError("only the surrogate reads prompts: drop --fast, or leave the prompt out")


def _unsigned(items: Iterable[Item], args: argparse.Namespace) -> Iterator[bytes]:
    if args.format == "html":
        from pasa.reports import html

        yield html.render(list(items), args.fpr).encode()
        return
    encoding = sys.stdout.encoding if args.format == "text" else "utf-8"
    for line in _WRITERS[args.format](items):
        yield line.encode(encoding, "backslashreplace")


def _signed(items: Iterable[Item], args: argparse.Namespace, detector: "Detector") -> Iterator[bytes]:
    from pasa.reports import html, signing

    signer = signing.Signer.load(args.sign)
    file_hash = lru_cache(maxsize=1)(_file_hash)

    def vouched(item: Item) -> dict[str, object]:
        return record(*item, detector, file_sha256=file_hash(item[0].source))

    if args.format == "jsonl":
        yield from (signer.sign_json(vouched(item)) for item in items)
    else:
        kept = list(items)
        yield signer.sign_page(html.render(kept, args.fpr), [vouched(item) for item in kept])


def _file_hash(source: str) -> str | None:
    """None for what is not a file of its own, such as standard input or an attachment."""
    try:
        if source == "-" or not Path(source).is_file():
            return None
        with Path(source).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None
