"""The command that fits the weights."""

import argparse
from pathlib import Path

from pasa.bench.fitting.examples import Rig, gather
from pasa.bench.fitting.training import fit
from pasa.bench.fitting.words import WordList
from pasa.bench.stored import Store
from pasa.files import write_atomically
from pasa.schemes.layered.fitted import FILE_NAME

# For each rig that a store may name: the surrogate, which also supplies the tokenizer.
SURROGATES = {"chat": "HuggingFaceTB/SmolLM2-135M-Instruct", "prose": "distilbert/distilgpt2"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m pasa.bench.fitting", description=__doc__)
    parser.add_argument("store", type=Path, help="texts with their rewrites, none of them reported on")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the weights and a cache")
    parser.add_argument("--device")
    options = parser.parse_args()
    store, replays = Store(options.store), options.out / "cache" / "replay"
    if unknown := sorted({text.rig for text in store.texts} - SURROGATES.keys()):
        parser.error(f"rig {unknown[0]!r} has no surrogate: add one to SURROGATES")
    rigs = {
        name: Rig.load(store.map(name), model, replays, options.device) for name, model in SURROGATES.items()
    }
    words = WordList.embedded([rig.map for rig in rigs.values()], options.device)
    lexicon, examples = gather(store, rigs, words)
    write_atomically(options.out / FILE_NAME, fit(lexicon, examples).to_bytes())
    print(f"to ship these weights, copy {options.out / FILE_NAME} into src/pasa/schemes/layered")


if __name__ == "__main__":
    main()
