"""`pasa keys`."""

import argparse
import sys

from pasa.cli import options
from pasa.profiles import keyring, storage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("list", "rotate"))
    options.add_profile(parser)


def run(args: argparse.Namespace) -> int:
    path, ring = keyring.find_keyring(args.profile, storage.read(args.profile).manifest["digest"])
    if args.action == "rotate":
        print(keyring.rotate(path).id)
        print("Give the new keyring to every detector first, then restart whatever marks.", file=sys.stderr)
        return 0
    for key, created in zip(ring.keys, ring.created, strict=True):
        print(key.id, created, "active" if key is ring.keys[-1] else "detects only")
    return 0
