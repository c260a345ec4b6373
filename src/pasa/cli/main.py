"""Dispatch to a subcommand. Only the one that was called is imported."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from pasa import __version__
from pasa.cli import streams
from pasa.engines.versions import UntestedVersionWarning
from pasa.errors import PasaError, UnreadableError, needs_extra, redact

# name: (summary, the extra that it may need). Each has a module here with `add_arguments` and `run`,
# and may have its own `parse`.
COMMANDS = {
    "demo": ("mark an answer, edit it, and check both beside a human text", "transformers"),
    "init": ("make a profile and a key for a model", "transformers"),
    "generate": ("write marked text", "transformers"),
    "detect": ("look for the mark in files", "all"),
    "scan": ("sweep a corpus", "scan"),
    "calibrate": ("measure your key's false-alarm rate on your own human text", "all"),
    "keys": ("list, rotate, retire, merge or export a profile's keys", "all"),
    "tenants": ("add or list the tenants, who each get a key of their own", "all"),
    "clusters": ("show the clusters of a profile's map", "all"),
    "signing-key": ("make a key pair for signing reports", "all"),
    "verify": ("check a signed report", "all"),
    "serve": ("run the detection service", "service"),
    "llama-server": ("run llama-cpp-python's server with the mark on", "llama-cpp"),
    "mlx-server": ("run mlx-lm's server with the mark on", "mlx"),
    "selftest": ("prove that an endpoint marks its answers", "all"),
    "bench": ("run an evaluation suite", "bench"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """The message quotes the wrong argument, which may be a secret."""
        super().error(redact(message))


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="pasa", description="Mark language model text, and find the mark.")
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
            parse = getattr(command, "parse", _Parser.parse_intermixed_args)
            status = command.run(parse(parsers[name], arguments[1:]))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader has gone, as with `| head`
        return 141
    except (PasaError, OSError) as error:
        print(f"pasa {name}: {redact(str(error))}", file=sys.stderr)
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
        warnings.simplefilter("default", UntestedVersionWarning)
