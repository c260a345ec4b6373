"""`pasa selftest`. The status is 0 if the mark is there, 1 if it is not, and 2 if nothing could be tested."""

import argparse
import os
import sys

from pasa.cli import options
from pasa.detection.detector import Detector
from pasa.errors import UsageError
from pasa.results import Result
from pasa.selftest import check
from pasa.selftest.endpoint import KEY_VARIABLE, Endpoint, api_root

_RANGES = {"count": (1, 1000), "max_tokens": (20, 8192), "temperature": (0, 2), "timeout": (0.1, 86400)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser)
    add = parser.add_argument
    add("--url", required=True, help=f"an OpenAI-compatible server; its API key goes in {KEY_VARIABLE}")
    add("--model", help="the model to ask for (default: the first that the server lists)")
    add("--count", type=int, default=4, help="answers; every second one is streamed (default: %(default)s)")
    add("--max-tokens", type=int, default=300, help="for each answer (default: %(default)s)")
    add("--temperature", type=float, default=1.0, help="(default: %(default)s)")
    add("--timeout", type=float, default=300.0, help="seconds for each answer (default: %(default)g)")
    add("--seed", type=int, help="sent to the server, to repeat a test")
    add("--raw", action="store_true", help="use /completions, for a model with no chat template")
    options.add_fast(parser)
    options.add_fpr(parser)
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    for name, (low, high) in _RANGES.items():
        if not low <= getattr(args, name) <= high:
            raise UsageError(f"--{name.replace('_', '-')} must be from {low} to {high}")
    endpoint = Endpoint(api_root(args.url), os.environ.get(KEY_VARIABLE, "").strip(), args.timeout)
    detector = Detector(args.profile, fast=args.fast, fpr=args.fpr, device=args.device)
    model = args.model or endpoint.first_model()
    settings = {"model": model, "max_tokens": args.max_tokens, "temperature": args.temperature}
    results = []
    # One at a time: llama-cpp-python's server drops a stream when another request arrives.
    for number in range(args.count):
        streamed = number % 2 == 1
        seed = {} if args.seed is None else {"seed": args.seed + number}
        text = endpoint.answer(check.prompt(number, args.raw), settings | seed, args.raw, streamed)
        results.append(detector.detect(text))
        print(_line(number, streamed, results[-1]), flush=True)
    outcome = check.judge(results, args.fpr)
    print(outcome.summary)
    active = detector.profiles[0].key.id
    if retired := {result.key_id for result in results if result.marked} - {active}:
        print(
            f"The server marks with key {min(map(str, retired))}: restart it to use {active}.",
            file=sys.stderr,
        )
    return 0 if outcome.passed else 1


def _line(number: int, streamed: bool, result: Result) -> str:
    score = "too short to test" if result.p_value is None else f"p = {result.p_value:.1e}"
    finding = f"mark of key {result.key_id}" if check.shows_mark(result) else "no mark found"
    return (
        f"{number + 1}. {'streamed' if streamed else 'whole':8} {result.tokens:4} tokens  {score}  {finding}"
    )
