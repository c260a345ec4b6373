"""From the files named on a command line to their results, for `detect` and `calibrate`."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

from pasa import examining
from pasa.cli import options
from pasa.documents import Document, Selection, grouped, read_path
from pasa.documents.reading import read_pipe
from pasa.errors import UsageError
from pasa.results import Result

if TYPE_CHECKING:
    from pasa.detection.detector import Detector


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE", help="files, folders, or - for standard input")
    options.add_profile(parser, several=True)
    options.add_fast(parser)
    options.add_fpr(parser)
    options.add_device(parser)
    add_selection(parser)
    add_scope(parser)


def add_scope(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="FILE",
        help="text that is known not to be the author's, such as the question; repeat it for several",
    )
    options.add_tenant(parser, "test this tenant's key alone")


def add_selection(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--text-column",
        action="append",
        metavar="NAME",
        help="the column or JSON field that holds the text; repeat it to test several",
    )
    parser.add_argument("--id-column", metavar="NAME", help="the column or JSON field that names each row")
    parser.add_argument(
        "--group-by",
        metavar="FIELD",
        help="test together the texts that share this column or field; `author` is any sender or speaker",
    )


def load_detector(args: argparse.Namespace) -> "Detector":
    from pasa.detection.detector import Detector

    if args.inputs.count("-") > 1:
        raise UsageError("standard input can be read only once: give - once")
    if "" in args.inputs:
        raise UsageError("an input's name is empty: name a file or folder")
    return Detector(
        args.profile,
        fast=args.fast,
        fpr=args.fpr,
        device=args.device,
        exclude=exclusions(args),
        tenant=args.tenant,
    )


def exclusions(args: argparse.Namespace) -> list[str]:
    """Text that fails to be excluded could accuse someone, so none is passed over in silence."""
    texts = []
    for name in args.exclude:
        if not name:
            raise UsageError("the name after --exclude is empty: name a file or folder")
        found = list(read_path(name))
        for document in found:
            if document.error:
                raise UsageError(f"--exclude {document.source} cannot be read: {document.error}")
        if not any(document.text.strip() for document in found):
            raise UsageError(f"--exclude {name} holds no text: name another file")
        if skipped := dict.fromkeys(what for each in found for what in (*each.skipped, each.caveat) if what):
            print(f"pasa: not excluded, from {name}: {', '.join(map(ascii, skipped))}", file=sys.stderr)
        texts += [document.text for document in found if document.text.strip()]
    return texts


def selection(args: argparse.Namespace) -> Selection:
    return Selection(tuple(args.text_column or ()), args.id_column, args.group_by)


def documents(args: argparse.Namespace) -> Iterator[Document]:
    chosen = selection(args)
    files = (
        read_pipe(sys.stdin.buffer, name, chosen) if name == "-" else read_path(name, chosen)
        for name in args.inputs
    )
    return grouped(chain.from_iterable(files), chosen)


def examine(
    detector: "Detector", inputs: Iterable[Document], detail: bool = False
) -> Iterator[tuple[Document, Result]]:
    """`examining.examine`, with a count of the texts on a terminal."""
    from tqdm import tqdm

    with tqdm(unit=" texts", delay=2, leave=False, disable=None) as progress:
        for item in examining.examine(detector, inputs, detail=detail):
            progress.clear()
            yield item
            progress.update()
