"""`pasa mlx-server`. It passes every other option on to `mlx_lm.server`."""

import argparse
import sys

from pasa.cli import options
from pasa.engines.driver import Driver
from pasa.engines.mlx.server import serve
from pasa.engines.policy import Policy
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser)
    options.add_tenant(parser, "mark every answer under this tenant's key")
    parser.epilog = "All other options are those of `mlx_lm.server --help`, such as --model and --port."


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    parser.allow_abbrev = False
    ours, others = parser.parse_known_args(arguments)
    return argparse.Namespace(**vars(ours), passed_on=others)


def run(args: argparse.Namespace) -> int:
    driver = Driver(LiveProfile(Profile.load(args.profile)), Policy.from_environment(), args.tenant)
    print(f"Marking with profile {driver.profile.name!r} and key {driver.profile.key_id}.", file=sys.stderr)
    serve(driver, args.passed_on)
    return 0
