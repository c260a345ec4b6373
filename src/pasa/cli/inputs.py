"""From the files named on a command line to their results, for `detect` and `calibrate`."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from pasa.cli import options
from pasa.documents import Document, read_path
from pasa.documents.reading import read_pipe
from pasa.errors import UsageError
from pasa.results import Result

if TYPE_CHECKING:
    from pasa.detection.detector import Detector

_BATCH_TEXTS = 64
_BATCH_CHARACTERS = 500_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE", help="files, folders, or - for standard input")
    options.add_profile(parser, several=True)
    options.add_fast(parser)
    options.add_fpr(parser)
    options.add_device(parser)
    parser.add_argument("--text-column", metavar="NAME", help="the column or JSON field that holds the text")


def load_detector(args: argparse.Namespace) -> "Detector":
    from pasa.detection.detector import Detector

    if args.inputs.count("-") > 1:
        raise UsageError("standard input can be read only once: give - once")
    if "" in args.inputs:
        raise UsageError("an input's name is empty: name a file or folder")
    # A profile named twice would be corrected for twice.
    folders = {folder.resolve(): folder for folder in args.profile}
    return Detector(list(folders.values()), fast=args.fast, fpr=args.fpr, device=args.device)


def documents(args: argparse.Namespace) -> Iterator[Document]:
    for name in args.inputs:
        if name == "-":
            yield from read_pipe(sys.stdin.buffer, name, text_column=args.text_column)
        else:
            yield from read_path(name, text_column=args.text_column)


def examine(
    detector: "Detector", inputs: Iterable[Document], detail: bool = False
) -> Iterator[tuple[Document, Result]]:
    """Results in the order of the input, with only a batch in memory."""
    from tqdm import tqdm

    with tqdm(unit=" texts", delay=2, leave=False, disable=None) as progress:
        for batch in _batches(inputs):
            readable = [document for document in batch if document.error is None]
            texts, prompts = [each.text for each in readable], [each.prompt for each in readable]
            results = iter(
                detector.detect_many(texts, prompts=prompts if any(prompts) else None, detail=detail)
            )
            progress.clear()
            for document in batch:
                result = next(results) if document.error is None else Result("unreadable", document.error)
                yield document, document.qualify(result)
            progress.update(len(batch))


def _batches(inputs: Iterable[Document]) -> Iterator[list[Document]]:
    batch, size = [], 0
    for document in inputs:
        batch.append(document)
        size += len(document.text) + len(document.prompt or "")
        if len(batch) == _BATCH_TEXTS or size >= _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
