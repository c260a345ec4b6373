"""Print the table of docs/results.md: marked texts after each conversion, with and without repairs.

Usage: PYTHONPATH=tests python scripts/measure_conversions.py PROFILE MARKED.jsonl [PROFILE MARKED.jsonl]...
"""

import sys
from statistics import median
from unittest.mock import patch

import conversions

from pasa import Detector
from pasa.detection.normalise import View
from pasa.documents import read_bytes, read_path


def converted(conversion: str, text: str) -> str:
    if conversion in conversions.FILES:
        return next(read_bytes(conversions.FILES[conversion](text), f"text.{conversion}")).text
    return conversions.CHANGES.get(conversion, str)(text)


def cell(detector: Detector, texts: list[str]) -> str:
    results = detector.detect_many(texts)
    found = sum(result.marked for result in results)
    return f"{found} ({median(-(result.log10_p or 0) for result in results):.1f})"


def main(arguments: list[str]) -> None:
    rigs = [
        (Detector(profile, fast=True), [document.text for document in read_path(marked)])
        for profile, marked in zip(arguments[::2], arguments[1::2], strict=True)
    ]
    for conversion in ["none", *conversions.CHANGES, *conversions.FILES]:
        cells = [conversion]
        for detector, texts in rigs:
            arrived = [converted(conversion, text) for text in texts]
            with patch("pasa.detection.samples.views", lambda text: [View(text)]):
                unrepaired = cell(detector, arrived)
            cells += [cell(detector, arrived), unrepaired]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
