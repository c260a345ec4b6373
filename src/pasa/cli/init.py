"""`pasa init`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from pasa.cli import options
from pasa.profiles.mapping import DEFAULT_EMBEDDER, METHODS
from pasa.profiles.profile import Profile
from pasa.schemes import DEFAULT_SCHEME, SCHEMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument(
        "--model", required=True, metavar="NAME", help="the model to mark: a hub name or folder"
    )
    parser.add_argument(
        "--surrogate",
        metavar="NAME",
        help="a small model, best with the same tokenizer, or `none` to detect model-free "
        "(default: the model itself, if it is small)",
    )
    parser.add_argument("--scheme", choices=SCHEMES, default=DEFAULT_SCHEME, help="default: %(default)s")
    parser.add_argument(
        "--set", type=_parameter, action="append", default=[], metavar="NAME=VALUE", help="a scheme parameter"
    )
    parser.add_argument(
        "--keyring", type=Path, metavar="FILE", help="keep the keys here, outside the profile"
    )
    options.add_device(parser)
    group = parser.add_argument_group("the map")
    group.add_argument("--map", choices=METHODS, help="default: fine for layered, balanced for paper")
    group.add_argument("--clusters", type=int, metavar="K", help="default: 4, or by the vocabulary for fine")
    group.add_argument("--embedder", default=DEFAULT_EMBEDDER, metavar="NAME", help="default: %(default)s")
    group.add_argument("--template", default="{}", help="the embedder's instruction, with {} for the token")
    group.add_argument("--trust-remote-code", action="store_true", help="let the embedder run its own code")


def run(args: argparse.Namespace) -> int:
    profile = Profile.create(
        args.folder,
        args.model,
        surrogate=args.surrogate,
        scheme=args.scheme,
        parameters=dict(args.set),
        map_options={
            "method": args.map,
            "clusters": args.clusters,
            "embedder": args.embedder,
            "template": args.template,
            "trust_remote_code": args.trust_remote_code,
        },
        keyring=args.keyring,
        device=args.device,
    )
    print(f"{args.folder}: scheme {profile.scheme_name}, {profile.map.size} clusters, key {profile.key_id}")
    print(
        f"Back up the profile and {profile.keyring_path}: no text can be checked without them.",
        file=sys.stderr,
    )
    if args.keyring:
        print(f"To use this profile, set PASA_KEYRING={args.keyring.resolve()}", file=sys.stderr)
    return 0


def _parameter(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name, json.loads(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None
