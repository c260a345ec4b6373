"""`pasa calibrate`: the false-alarm rate of a profile's keys on the user's own human text."""

import argparse
import heapq
import json
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pasa.cli import inputs
from pasa.detection import calibration
from pasa.documents import Document
from pasa.errors import UnreadableError, UsageError, redact
from pasa.reports import tables, wording
from pasa.reports.records import Conditions, stamp, text_hash
from pasa.reports.signing import Signer

_FEWEST_WORDS = 20
_LISTED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    parser.add_argument("--split", type=int, metavar="WORDS", help="test passages of this many words")
    parser.add_argument("--format", choices=["text", "json"], help="(default: text; json if signed)")
    parser.add_argument("--sign", type=Path, metavar="KEYFILE", help="sign the JSON report with this key")
    parser.add_argument("--case", metavar="REFERENCE", help="a reference to put in the signed report")


def run(args: argparse.Namespace) -> int:
    if args.split is not None and args.split < _FEWEST_WORDS:
        raise UsageError(f"--split {args.split} leaves too little to test: use at least {_FEWEST_WORDS}")
    if args.sign and args.format == "text":
        raise UsageError("only json can be signed: use --format json")
    if args.case and not args.sign:
        raise UsageError("a case reference goes into a signed report: add --sign KEYFILE")
    signer = Signer.load(args.sign) if args.sign else None
    detector = inputs.load_detector(args)
    files: dict[str | None, None] = {}
    left_out: Counter[str] = Counter()
    scored = []
    for document, result in inputs.examine(detector, _distinct_texts(args, left_out, files)):
        if result.p_value is None:
            left_out[result.verdict] += 1
        else:
            scored.append((wording.name(document), result))
        if document.error:
            print(tables.printable(redact(f"{wording.name(document)}: {document.error}")), file=sys.stderr)
    if not scored and left_out["unreadable"]:
        raise UnreadableError("no text could be read: mend the inputs named above")
    nominal_rates = sorted({*calibration.NOMINAL_RATES, args.fpr}, reverse=True)
    rates = calibration.measure([result for _, result in scored], nominal_rates)
    lowest = heapq.nsmallest(_LISTED, scored, key=lambda item: item[1].log10_p or 0)
    report = {
        "texts": len(scored),
        "left_out": dict(left_out),
        "fast": detector.fast,
        "key_ids": [key.id for profile in detector.profiles for key in profile.keys],
        "rates": [asdict(rate) for rate in rates],
        "lowest": [{"text": name, "p_value": result.p_value} for name, result in lowest],
        "conclusion": calibration.conclusion(rates),
    }
    if signer:
        conditions = Conditions.of(detector, inputs.selection(args), args.case).to_dict()
        grounds = {"files_sha256": list(filter(None, files)), "split": args.split, **conditions, **stamp()}
        sys.stdout.buffer.write(signer.sign_json({"kind": "calibration", **report, **grounds}))
    else:
        output = json.dumps(report) if args.format == "json" else "\n".join(_lines(report))
        sys.stdout.buffer.write(f"{output}\n".encode(sys.stdout.encoding, "backslashreplace"))
    return 1 if left_out["unreadable"] else 0


def _distinct_texts(
    args: argparse.Namespace, left_out: Counter[str], files: dict[str | None, None]
) -> Iterator[Document]:
    """Copies of one text would make one alarm look like many. `files` gathers the hashes of what is read."""
    seen = set()
    for document in inputs.documents(args):
        files.update(dict.fromkeys([document.file_sha256, *(each.file_sha256 for each in document.pieces)]))
        if document.error:
            yield document
            continue
        pieces = calibration.passages(document.text, args.split) if args.split else [document.text]
        for number, text in enumerate(pieces, 1):
            digest = text_hash(" ".join(text.split()))
            if digest in seen:
                left_out["duplicate"] += 1
                continue
            seen.add(digest)
            label = ", ".join(filter(None, (document.label, args.split and f"passage {number}")))
            yield replace(document, label=label or None, text=text, prompt=None)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    left_out = ", ".join(f"{count:,} {why}" for why, count in report["left_out"].items())
    yield f"Texts tested: {report['texts']:,}" + (f" (left out: {left_out})" if left_out else "")
    yield f"Keys: {', '.join(report['key_ids'])}\n"
    yield f"{'nominal':>8} {'alarms':>8} {'observed':>9}  {'95% interval':<20} finding"
    for rate in report["rates"]:
        interval = f"{rate['low']:.2g} to {rate['high']:.2g}"
        by_key = ", ".join(f"{key}: {count}" for key, count in rate["by_key"].items())
        finding = rate["finding"].replace("_", " ")
        finding += f" ({by_key})" if by_key and len(report["key_ids"]) > 1 else ""
        yield f"{rate['nominal']:>8g} {rate['alarms']:>8,} {rate['observed']:>9.2g}  {interval:<20} {finding}"
    yield "\nLowest p-values:"
    yield from (tables.printable(f"  {low['p_value']:<9.2g} {low['text']}") for low in report["lowest"])
    yield f"\n{report['conclusion']}"
