"""`pasa scan`: sweep a corpus into Parquet shards and a summary."""

import argparse
import json
import sys
from pathlib import Path

from pasa.cli import inputs
from pasa.cli.options import add_device, add_fpr, add_profile
from pasa.errors import UsageError
from pasa.scan.settings import SHARD_BYTES, ScanSettings, addresses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile(parser, several=True)
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="files or folders, in any format that `pasa detect` reads",
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="a new folder, or that of a scan to resume"
    )
    parser.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster (HOST:PORT or auto)")
    parser.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    inputs.add_selection(parser)
    inputs.add_scope(parser)
    add_fpr(parser)
    parser.add_argument(
        "--surrogate-below",
        type=float,
        metavar="P",
        help="send unflagged texts with a p-value up to P on to the surrogate; this doubles every p-value",
    )
    add_device(parser)
    parser.add_argument(
        "--shard-mb",
        type=float,
        default=SHARD_BYTES / 1e6,
        metavar="MB",
        help="input text for each shard (default: %(default)g)",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    from pasa.scan.sweep import scan

    if args.workers is not None and args.workers < 1:
        raise UsageError(f"--workers must be at least 1, not {args.workers}")
    if not 0.001 <= args.shard_mb <= 1000:
        raise UsageError(f"--shard-mb must be from 0.001 to 1000, not {args.shard_mb}")
    if args.ray is not None and args.device not in (None, "cpu"):
        raise UsageError("tasks on Ray reserve no accelerator: leave out --device")
    settings = ScanSettings(
        addresses(args.profile),
        args.out.absolute(),
        args.fpr,
        inputs.selection(args),
        round(args.shard_mb * 1e6),
        args.surrogate_below,
        args.device,
        tuple(inputs.exclusions(args)),
        args.tenant,
    )
    summary = scan(settings, args.inputs, args.workers, args.ray, args.quiet)
    print(json.dumps(summary, indent=2))
    if unreadable := summary["verdicts"]["unreadable"]:
        print(f"pasa scan: {unreadable:,} unreadable; the shards' reason column says why", file=sys.stderr)
    return 1 if unreadable else 0
