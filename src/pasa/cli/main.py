"""Dispatch to a subcommand. Only the one that was called is imported."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from pasa import __version__
from pasa.cli import streams
from pasa.errors import PasaError, UnreadableError, needs_extra

# name: (summary, the extra that it may need). Each has a module here with `add_arguments` and `run`.
COMMANDS = {
    "demo": ("mark an answer, edit it, and check both beside a human text", "transformers"),
    "init": ("make a profile and a key for a model", "transformers"),
    "generate": ("write marked text", "transformers"),
    "detect": ("look for the mark in files", "all"),
    "scan": ("sweep a corpus", "scan"),
    "calibrate": ("measure your key's false-alarm rate on your own human text", "all"),
    "keys": ("list or rotate a profile's keys", "all"),
    "clusters": ("show the clusters of a profile's map", "all"),
    "signing-key": ("make a key pair for signing reports", "all"),
    "verify": ("check a signed report", "all"),
    "serve": ("run the detection service", "service"),
    "llama-server": ("run llama-cpp-python's server with the mark on", "llama-cpp"),
    "selftest": ("prove that an endpoint marks its answers", "all"),
    "bench": ("run an evaluation suite", "bench"),
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="pasa", description="Mark language model text, and find the mark.")
    parser.add_argument("--version", action="version", version=f"pasa {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {
        name: subparsers.add_parser(name, help=summary, description=summary)
        for name, (summary, _) in COMMANDS.items()
    }
    if not arguments or arguments[0] not in COMMANDS:
        parser.parse_args(arguments[:1])  # prints help, the version or an error, and exits
    name = arguments[0]
    _quieten_libraries()
    streams.prepare()
    try:
        with needs_extra(COMMANDS[name][1]):
            command = import_module(f"pasa.cli.{name.replace('-', '_')}")
            command.add_arguments(parsers[name])
            status = command.run(parsers[name].parse_intermixed_args(arguments[1:]))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader has gone, as with `| head`
        return 141
    except (PasaError, OSError) as error:
        print(f"pasa {name}: {error}", file=sys.stderr)
        return 1 if isinstance(error, UnreadableError) else 2
    except KeyboardInterrupt:
        return 130
    finally:
        streams.settle()


def _quieten_libraries() -> None:
    """Their notices are for programmers. The usual variables and -W bring them back."""
    for library in ("TRANSFORMERS", "HF_HUB"):
        os.environ.setdefault(f"{library}_VERBOSITY", "error")
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
