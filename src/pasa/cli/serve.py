"""`pasa serve`."""

import argparse
import sys
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path

from pasa.cli import options
from pasa.service.settings import Limits, Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser, several=True)
    parser.add_argument("--port", type=int, default=8000, help="0 takes a free one (default: %(default)s)")
    parser.add_argument("--host", default="127.0.0.1", help="anything but loopback needs --tokens")
    parser.add_argument(
        "--tokens",
        type=Path,
        metavar="FILE",
        help="lines of `ROLE TOKEN`; a role is ordinary, analyst or monitor",
    )
    parser.add_argument(
        "--sign", type=Path, metavar="KEYFILE", help="the signing key (default: ~/.config/pasa/signing.pem)"
    )
    options.add_fast(parser)
    options.add_fpr(parser)
    options.add_device(parser)
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes for short requests (default: 1; 2 if model-free)"
    )
    group = parser.add_argument_group("limits")
    for limit in fields(Limits):
        group.add_argument(
            f"--{limit.name.replace('_', '-')}",
            type=type(limit.default),
            default=limit.default,
            metavar="N",
            help=f"{limit.metadata['help']} (default: %(default)s)",
        )


def run(args: argparse.Namespace) -> int:
    from pasa.service.server import serve

    limits = Limits(**{limit.name: getattr(args, limit.name) for limit in fields(Limits)})
    fast = args.fast or not (find_spec("torch") and find_spec("transformers"))
    if fast and not args.fast:
        print("The [transformers] extra is not installed, so detection is model-free.", file=sys.stderr)
    # A surrogate uses every core by itself, and each worker holds a copy.
    workers = args.workers if args.workers is not None else 2 if fast else 1
    settings = Settings(tuple(args.profile), fast, args.fpr, args.device, args.tokens, limits, workers)
    serve(settings, args.host, args.port, args.sign)
    return 0
