"""`pasa signing-key`."""

import argparse
import sys
from pathlib import Path

from pasa.reports.signing import Signer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="where the private key goes; NAME.pem gets NAME.pub.pem"
    )


def run(args: argparse.Namespace) -> int:
    signer = Signer.generate()
    public = signer.save(args.file)
    print(public)
    print(f"Signer {signer.id}. Keep {args.file} secret; give {public} to whoever verifies.", file=sys.stderr)
    return 0
