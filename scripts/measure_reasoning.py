"""Print what hidden reasoning costs the visible answer, with and without a new lane where that answer begins.

Usage: python scripts/measure_reasoning.py PROFILE STORE.jsonl    (a layered profile for SmolLM2)

No reasoning model is run. Stored chat answers of 600 tokens stand in for one: their first 400 tokens count as
hidden, and their last 200 as visible. Sampling is exact, so keyed values can be drawn after the text for
either rule, and the two are compared on the same answers. Detection is model-free. Intervals are 95%, over
answers.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from pasa import Profile
from pasa.bench import metrics
from pasa.bench.layered_planting import plant
from pasa.bench.planted import PlantedKey
from pasa.bench.stored import Store, Trace
from pasa.core.arrays import Floats
from pasa.schemes.layered.scheme import Layered

HIDDEN, VISIBLE = 400, 200  # tokens
DRAWS = 8


def strengths(scheme: Layered, trace: Trace, starts: list[int], rng: np.random.Generator) -> list[float]:
    """The visible part's -log10 p, when it begins each of these numbers of tokens into a segment.

    Where that is more than are hidden, the missing tokens are taken to have spent no clock.
    """
    reading, found = scheme.read(trace.tokens[HIDDEN:]), []
    for start in starts:
        first = max(HIDDEN - start, 0)
        layout = replace(scheme, opening=0, segment=scheme.segment - max(start - HIDDEN, 0))
        planted = plant(layout, Trace(trace.tokens[first:], trace.steps[first:]), 0, rng)
        found.append(-scheme.score(reading, PlantedKey([planted], rng)).log_p / np.log(10))
    return found


def cell(values: Floats, most: float = np.inf) -> str:
    return "{value:.1f} ({low:.1f}-{high:.1f})".format(**metrics.mean(values, 0, most))


def main(folder: str, path: str) -> None:
    scheme, store, rng = (
        cast(Layered, Profile.load(folder).scheme),
        Store(Path(path)),
        np.random.default_rng(0),
    )
    texts = [text for text in store.texts if (text.kind, text.tokens) == ("answer", HIDDEN + VISIBLE)]
    if not texts:
        sys.exit(f"{path} has no answers of {HIDDEN + VISIBLE} tokens")
    # Reasoning has any length, so in one lane the answer begins anywhere in a segment.
    anywhere = [(2 * n + 1) * scheme.segment // (2 * DRAWS) for n in range(DRAWS)]
    print("| Temperature | Answers | Lane | -log10 p | Found at 0.01, % | Found at 1e-4, % |")
    print("|--:|--:|---|--:|--:|--:|")
    for temperature in sorted({text.temperature for text in texts}):
        traces = [store.trace(text) for text in texts if text.temperature == temperature]
        for lane, starts in (("same", anywhere), ("new", [0] * DRAWS)):
            table = np.array([strengths(scheme, trace, starts, rng) for trace in traces])
            found = [cell(100 * (table >= level).mean(1), 100) for level in (2, 4)]
            print(
                "|",
                " | ".join([f"{temperature:g}", str(len(traces)), lane, cell(table.mean(1)), *found]),
                "|",
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
