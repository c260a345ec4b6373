"""`pasa detect`: look for the mark in files."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from pasa import examining
from pasa.cli import inputs
from pasa.detection.shared import SharedPassage, SharedPassages
from pasa.documents import Document
from pasa.errors import UsageError
from pasa.reports import folder, html, tables, wording
from pasa.reports.records import Conditions, Item, records
from pasa.reports.signing import Signer, default_signer

if TYPE_CHECKING:
    from pasa.detection.detector import Detector

_WRITERS = {"text": tables.text_lines, "jsonl": tables.jsonl_lines, "csv": tables.csv_lines}
_SHOWN_SHARED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    parser.add_argument("--format", choices=[*_WRITERS, "html"], default="text", help="(default: text)")
    parser.add_argument("--detail", action="store_true", help="add each token's cluster and evidence")
    parser.add_argument(
        "--sign", type=Path, metavar="KEYFILE", help="sign jsonl, html or --out's reports with this key"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="also write a signed report for each text, and an index"
    )
    parser.add_argument("--case", metavar="REFERENCE", help="a reference to put in HTML and signed reports")
    prompts = parser.add_mutually_exclusive_group()
    prompts.add_argument("--prompt", metavar="TEXT", help="show the surrogate this before each text")
    prompts.add_argument("--use-prompts", action="store_true", help="the same, with each row's `prompt`")


def run(args: argparse.Namespace) -> int:
    _refuse_conflicts(args)
    signer = Signer.load(args.sign) if args.sign else None
    detector = inputs.load_detector(args)
    conditions = Conditions.of(detector, inputs.selection(args), args.case)
    if args.out:
        folder.prepare(args.out)
    tally = _Tally()
    items = _examine(detector, args, tally)
    if args.out:
        items = list(items)
        index = folder.write(args.out, items, tally.shared.found(), conditions, signer or default_signer())
        print(tables.printable(f"Wrote {wording.count(len(items), 'report')}: see {index}"), file=sys.stderr)
        if not args.detail:
            items = [(document, replace(result, detail=())) for document, result in items]
    # With --out, the folder is the HTML.
    form = "text" if args.out and args.format == "html" else args.format
    for piece in _output(form, items, conditions, signer, tally):
        sys.stdout.buffer.write(piece)
        sys.stdout.buffer.flush()
    if tally.counts.total() > 1 or (tally.counts["unreadable"] and form != "text"):
        stream = sys.stdout if form == "text" else sys.stderr
        for line in tally.lines(args.fpr):
            print(line.encode(stream.encoding, "backslashreplace").decode(stream.encoding), file=stream)
    return 1 if tally.counts["unreadable"] else 0


class _Tally:
    """What is said of a run as a whole."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.shared = SharedPassages()
        self._partly_read = 0

    def watch(self, items: Iterable[Item]) -> Iterator[Item]:
        for document, result in items:
            self.counts[result.verdict] += 1
            self._partly_read += bool(document.caveat or document.skipped)
            self.shared.add(document.text, result)
            yield document, result

    def lines(self, fpr: float) -> Iterator[str]:
        yield from map(_shared_line, self.shared.found()[:_SHOWN_SHARED])
        counts = self.counts
        said = ", ".join(f"{counts[verdict]:,} {verdict}" for verdict in wording.HEADLINES if counts[verdict])
        said += f"; {self._partly_read:,} not read in full" if self._partly_read else ""
        yield f"{said}. {wording.false_alarms(counts['marked'] + counts['not_found'], fpr)}"


def _shared_line(passage: SharedPassage) -> str:
    return tables.printable(
        f'{len(passage.items):,} texts share the marked passage "{wording.excerpt(passage.text)}". '
        "If it is not their authors' own, pass it to --exclude."
    )


def _refuse_conflicts(args: argparse.Namespace) -> None:
    if args.sign and args.format not in ("jsonl", "html") and not args.out:
        raise UsageError("only jsonl and html can be signed: add --format jsonl, --format html or --out DIR")
    if args.detail and (args.format == "csv" or (args.sign and args.format == "jsonl")):
        raise UsageError("CSV and signed lines hold no token detail: drop --detail, or use another format")
    if args.fast and (args.prompt or args.use_prompts):
        raise UsageError("only the surrogate reads prompts: drop --fast, or leave the prompt out")
    if args.case and not (args.out or args.sign or args.format == "html"):
        raise UsageError(
            "a case reference goes into a report: add --format html, --sign KEYFILE or --out DIR"
        )


def _examine(detector: "Detector", args: argparse.Namespace, tally: _Tally) -> Iterable[Item]:
    """A long run's lines are written as they come, too early to say which passages other texts share."""
    documents: Iterable[Document] = inputs.documents(args)
    if not args.use_prompts:
        documents = (replace(document, prompt=args.prompt) for document in documents)
    examine = partial(inputs.examine, detector)
    batches = examining.batches(documents, examining.BATCH_CHARACTERS)
    first, only = next(batches)
    documents = chain(first, chain.from_iterable(batch for batch, _ in batches))
    pages = args.format == "html" or args.out
    plots_only = pages and not (args.out and args.detail)
    items = tally.watch(
        html.with_plots(examine, documents) if plots_only else examine(documents, args.detail)
    )
    if not (pages or only):
        return items
    return [(item[0], tally.shared.label(number, item[1])) for number, item in enumerate(list(items))]


def _output(
    form: str, items: Iterable[Item], conditions: Conditions, signer: Signer | None, tally: _Tally
) -> Iterator[bytes]:
    if form == "html":
        kept: Sequence[Item] = list(items)
        page = html.Report(conditions, signer.id if signer else None).page(kept, tally.shared.found())
        yield signer.sign_page(page, list(records(kept, conditions))) if signer else page.encode()
    elif form == "jsonl" and signer:
        yield from map(signer.sign_json, records(items, conditions))
    else:
        encoding = sys.stdout.encoding if form == "text" else "utf-8"
        yield from (line.encode(encoding, "backslashreplace") for line in _WRITERS[form](items))
