"""`pasa tenants`."""

import argparse
import sys

from pasa.cli import options
from pasa.errors import UsageError
from pasa.profiles import keyring, storage
from pasa.profiles.ring import DEFAULT_TENANT_LANES
from pasa.profiles.ring_sources import find_keyring


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("add", "list"))
    parser.add_argument("names", nargs="*", metavar="NAME", help="the tenants to add")
    options.add_profile(parser)
    options.add_keyring(parser)
    parser.add_argument(
        "--lanes",
        type=int,
        metavar="N",
        help=f"add: every tenant's lanes, which can only be raised later (default: {DEFAULT_TENANT_LANES})",
    )


def run(args: argparse.Namespace) -> int:
    if (args.action == "add") != bool(args.names or args.lanes is not None):
        raise UsageError("add takes the names of tenants, and list takes neither names nor --lanes")
    manifest = storage.read_manifest(args.profile)
    found = find_keyring(args.profile, manifest["digest"], args.keyring)
    if args.action == "list":
        for name in found.ring.tenants:
            print(name)
        return 0
    if args.lanes is not None and args.lanes > (most := manifest["parameters"].get("lanes", 1)):
        raise UsageError(f"a tenant cannot have more lanes than its profile, which has {most}")
    ring = keyring.edit(keyring.file_to_edit(found), lambda ring: ring.with_tenants(args.names, args.lanes))
    print(
        f"{len(ring.tenant_set - found.ring.tenant_set)} added, {len(ring.tenants)} in all. "
        "Give the new keyring to every detector first, then to whatever marks.",
        file=sys.stderr,
    )
    return 0
