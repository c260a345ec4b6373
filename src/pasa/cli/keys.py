"""`pasa keys`."""

import argparse
import json
import sys
from dataclasses import asdict
from functools import reduce
from pathlib import Path

from pasa.cli import options
from pasa.core.keys import Key
from pasa.errors import ProfileError, UsageError
from pasa.profiles import keyring, storage
from pasa.profiles.ring import Keyring
from pasa.profiles.ring_sources import FileSource, find_keyring, gather

# action: (what it takes, what it does)
_ACTIONS = {
    "list": ("", "show each key's id, time of creation and state"),
    "stage": ("", "add a key that detects and does not mark yet, and print its id"),
    "activate": ("ID", "let a staged key mark, and retire the one that did"),
    "rotate": ("", "stage and activate in one step"),
    "retire": ("ID", "a key never marks again, and still detects"),
    "compromised": ("ID", "the same, with a warning that its mark proves nothing"),
    "merge": ("FILE...", "take in the keys, states and tenants of other keyrings of this profile"),
    "export": ("FILE", "write only what a marker needs"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=_ACTIONS, metavar="ACTION", help="see below")
    parser.add_argument("operands", nargs="*", metavar="ID|FILE")
    options.add_profile(parser)
    options.add_keyring(parser)
    parser.add_argument("--json", action="store_true", help="list: every state and date, as JSON")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "actions:\n" + "\n".join(
        f"  {f'{action} {takes}':16}{effect}" for action, (takes, effect) in _ACTIONS.items()
    )


def run(args: argparse.Namespace) -> int:
    takes, count = _ACTIONS[args.action][0], len(args.operands)
    if not (count >= 1 if takes.endswith("...") else count == bool(takes)):
        raise UsageError(f"{args.action} takes {takes or 'no further argument'}")
    found = find_keyring(args.profile, storage.read_manifest(args.profile)["digest"], args.keyring)
    if found.path:
        keyring.tidy(found.path)
    if args.action == "list":
        _list(found.ring, args.json)
    elif args.action == "export":
        keyring.export(found.ring, Path(args.operands[0]))
        _advise("Give this file to markers only: it lacks the keys that earlier text is found by.")
    elif args.action == "merge":
        _merge(keyring.file_to_edit(found), found.ring.profile, args.operands)
    else:
        _change(keyring.file_to_edit(found), args.action, *args.operands)
    return 0


def _list(ring: Keyring, as_json: bool) -> None:
    if as_json:
        rows = [
            {
                "id": entry.key.id,
                "state": entry.life.state,
                "marks": entry is ring.marking,
                **asdict(entry.life),
            }
            for entry in ring.entries
        ]
        print(json.dumps(rows, indent=2))
        return
    for entry in ring.entries:
        life, role = entry.life, "active" if entry is ring.marking else "detects only"
        # Programs read these lines, so a ring that uses no new feature adds nothing to them.
        if ring.format > 1 and entry is not ring.marking:
            role += f" ({'active elsewhere' if life.state == 'active' else life.state} since {life.since})"
        print(entry.key.id, life.created, role)


def _change(path: Path, action: str, key_id: str = "") -> None:
    if action == "rotate":
        print(keyring.rotate(path).id)
        _advise("Give the new keyring to every detector first, then to whatever marks.")
    elif action == "stage":
        key = Key.generate()
        keyring.edit(path, lambda ring: ring.staging(key))
        print(key.id)
        _advise(f"Give the new keyring to every detector, then run `pasa keys activate {key.id}`.")
    else:
        changes = {
            "activate": lambda ring: ring.activating(key_id),
            "retire": lambda ring: ring.ending(key_id, "retired"),
            "compromised": lambda ring: ring.ending(key_id, "compromised"),
        }
        life = keyring.edit(path, changes[action]).entry(key_id).life
        print(key_id, life.state, "since", life.since)
        _advise("Give the new keyring to every detector and marker.")


def _merge(path: Path, digest: str, names: list[str]) -> None:
    sources = [FileSource(Path(name).absolute(), f"argument {n}") for n, name in enumerate(names, 1)]
    others = []
    for source in sources:
        if not (found := gather([source], digest)):
            raise ProfileError(f"{source.name} belongs to another profile: detect with both profiles instead")
        others.append(found.ring)
    ring = keyring.edit(path, lambda ring: reduce(Keyring.merged, others, ring))
    marks = f"key {ring.marking.key.id} marks" if ring.marking else "no key marks: run `pasa keys rotate`"
    print(f"{len(ring.entries)} keys and {len(ring.tenants)} tenants; {marks}")


def _advise(advice: str) -> None:
    print(advice, file=sys.stderr)
