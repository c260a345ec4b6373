"""`pasa clusters`."""

import argparse

import numpy as np

from pasa.cli import options
from pasa.profiles import storage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser)
    parser.add_argument("--limit", type=int, default=40, help="clusters to show, spread by mass; 0 shows all")
    parser.add_argument("--words", type=int, default=10, help="sample tokens for each cluster")


def run(args: argparse.Namespace) -> int:
    stored = storage.read(args.profile)
    semantic_map = stored.map
    count = min(args.limit, semantic_map.size) if args.limit > 0 else semantic_map.size
    by_frequency = np.argsort(-semantic_map.frequency)
    clusters = semantic_map.clusters[by_frequency]
    print(f"{'cluster':>7} {'mass':>9} {'tokens':>6}  most frequent")
    for cluster in np.linspace(0, semantic_map.size - 1, count).round().astype(int):
        members = by_frequency[clusters == cluster]
        samples = stored.tokenizer.decode_batch(
            members[: args.words, None].tolist(), skip_special_tokens=False
        )
        print(f"{cluster:7} {semantic_map.mass[cluster]:9.4%} {len(members):6} ", *map(repr, samples))
    return 0
