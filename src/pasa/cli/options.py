"""Options that several commands share."""

import argparse
from pathlib import Path

from pasa.results import DEFAULT_FPR


def add_profile(parser: argparse.ArgumentParser, several: bool = False) -> None:
    parser.add_argument(
        "--profile",
        required=True,
        type=Path,
        metavar="DIR",
        action="append" if several else "store",
        help="a folder made by `pasa init`" + ("; repeat it to try several" if several else ""),
    )


def add_keyring(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keyring", type=Path, metavar="FILE", help="default: as the profile finds it")


def add_tenant(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--tenant", metavar="NAME", help=help)


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu, cuda, cuda:1, mps... (default: cuda if there is one)")


def add_fast(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fast", action="store_true", help="use no model")


def add_fpr(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fpr", type=float, default=DEFAULT_FPR, help="false-alarm rate (default: %(default)g)"
    )
