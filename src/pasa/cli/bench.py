"""pasa bench: run an evaluation suite."""

import argparse
from importlib import import_module
from pathlib import Path

from pasa.bench.cache import STAGES
from pasa.cli.options import add_device
from pasa.errors import UsageError

_PROGRAMS = ("speed", "threats", "lifting")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suite", metavar="SUITE", help="smoke, cpu, paper, speed, threats, lifting, or a TOML file"
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="a folder of human text (default: the hub)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where the results and the cache go")
    parser.add_argument(
        "--only", action="append", metavar="PATTERN", help="a table, scheme or attack, or TABLE/SCHEME/ATTACK"
    )
    parser.add_argument(
        "--redo", action="append", choices=STAGES, default=[], help="compute this stage again, though cached"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--dry-run", action="store_true", help="list the cells and what they would load")
    mode.add_argument("--texts-only", action="store_true", help="generate and attack, but do not detect")
    mode.add_argument("--report-only", action="store_true", help="report the finished cells, and run nothing")
    mode.add_argument(
        "--store", type=Path, metavar="FILE", help="mark the tables' texts, and write them to a new store"
    )
    add_device(parser)


def run(args: argparse.Namespace) -> int:
    if args.out is None and not args.dry_run:
        raise UsageError("--out must name a folder for the results")
    if args.data is not None and not args.data.is_dir():
        raise UsageError(f"--data must name a folder, and {args.data} is not one")
    if args.suite in _PROGRAMS:
        device = [args.device] if args.device else []
        if args.dry_run or args.texts_only or args.report_only or args.redo or args.store:
            raise UsageError(f"{args.suite} takes only --out, --data and --only, and speed takes --device")
        if device and args.suite != "speed":
            raise UsageError(f"{args.suite} runs on the CPU: drop --device")
        return import_module(f"pasa.bench.{args.suite}").run(args.out, args.data, args.only, *device)

    from pasa.bench import plan
    from pasa.bench.registry import Registry
    from pasa.bench.suite import find_suite, load_suite

    path = find_suite(args.suite)
    suite = load_suite(path)
    registry = Registry(path.parent / name for name in suite.plugins)
    cells = plan.cells(suite, args.only or ())
    needs = plan.needs(suite, registry, cells, args.data)
    if args.dry_run:
        print(f"{len(cells)} cells", *(f"  {cell.name}" for cell in cells), "would load", sep="\n")
        print(*(f"  {name} ({', '.join(roles)})" for name, roles in needs.items()), sep="\n")
        return 0

    from pasa import models
    from pasa.bench import recording, report, runner
    from pasa.bench.cache import Cache
    from pasa.bench.experiment import Experiment
    from pasa.bench.stored import Store

    models.quieten()
    models.pick_device(args.device)
    args.out.mkdir(parents=True, exist_ok=True)
    experiment = Experiment(
        suite, registry, Cache(args.out / "cache", redo=args.redo), args.data, args.device, path.parent
    )
    if args.store:
        tables = {cell.table.id: cell.table for cell in cells}
        recording.write_store(experiment, list(tables.values()), Store(args.store))
        print(args.store)
        return 0
    for name in sorted({name for cell in cells for name in plan.data_sets(suite, cell)}):
        if not (args.report_only and suite.data[name].hub and args.data is None):
            experiment.data(name)  # a fault in the data would fail every cell alike
    failures = {} if args.report_only else runner.run(experiment, cells, args.texts_only)
    if not args.texts_only:
        finished = runner.gather(experiment, plan.cells(suite), failures)
        print(report.write(args.out, suite, finished, failures, args.device))
    return 1 if any(cell.name in failures for cell in cells) else 0
