"""`pasa selftest`. The status is 0 if the mark is there, 1 if it is not, and 2 if nothing could be tested."""

import argparse
import json
import os
import sys
from typing import Any

from pasa.cli import options
from pasa.detection.detector import Detector
from pasa.errors import UsageError, redact
from pasa.results import Result
from pasa.selftest import check
from pasa.selftest.endpoint import KEY_VARIABLE, Endpoint, EndpointError, api_root
from pasa.selftest.probes import Plan, probe

_RANGES = {"count": (1, 1000), "max_tokens": (20, 8192), "temperature": (0, 2), "timeout": (0.1, 86400)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser)
    add = parser.add_argument
    add(
        "--url",
        required=True,
        nargs="+",
        action="extend",
        help=f"one or more OpenAI-compatible servers; their API key goes in {KEY_VARIABLE}",
    )
    add("--model", help="the model to ask for (default: the first that the server lists)")
    add("--count", type=int, default=4, help="answers; every second one is streamed (default: %(default)s)")
    add("--max-tokens", type=int, default=300, help="for each answer (default: %(default)s)")
    add("--temperature", type=float, default=1.0, help="(default: %(default)s)")
    add("--timeout", type=float, default=300.0, help="seconds for each answer (default: %(default)g)")
    add("--seed", type=int, help="sent to the server, to repeat a test")
    add("--raw", action="store_true", help="use /completions, for a model with no chat template")
    add("--require-active-key", action="store_true", help="fail if a server marks with any other key")
    add("--format", choices=("text", "json"), default="text", help="(default: %(default)s)")
    options.add_tenant(parser, "demand this tenant's mark")
    options.add_fast(parser)
    options.add_fpr(parser)
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    for name, (low, high) in _RANGES.items():
        if not low <= getattr(args, name) <= high:
            raise UsageError(f"--{name.replace('_', '-')} must be from {low} to {high}")
    api_key = os.environ.get(KEY_VARIABLE, "").strip()
    endpoints = [Endpoint(root, api_key, args.timeout) for root in dict.fromkeys(map(api_root, args.url))]
    detector = Detector(args.profile, fast=args.fast, fpr=args.fpr, device=args.device, tenant=args.tenant)
    records = []
    for endpoint in endpoints:
        if len(endpoints) > 1 and args.format == "text":
            print(redact(endpoint.root), flush=True)
        try:
            record = _test(endpoint, detector, args)
        except EndpointError as error:
            print(f"pasa selftest: {error}", file=sys.stderr)
            record = {"status": 2, "mark": None, "summary": str(error), "notes": [], "requests": []}
        records.append({"url": redact(endpoint.root), **record})
    status = max(record["status"] for record in records)
    if args.format == "json":
        print(json.dumps({"status": status, "active_key_id": detector.profiles[0].key_id, "urls": records}))
    return status


def _test(endpoint: Endpoint, detector: Detector, args: argparse.Namespace) -> dict[str, Any]:
    plan = Plan(args.model, args.count, args.max_tokens, args.temperature, args.seed, args.raw)
    probes = []
    for number, each in enumerate(probe(endpoint, detector, plan), 1):
        probes.append(each)
        if args.format == "text":
            print(f"{number}. {each.kind:8} {_line(each)}", flush=True)
    *stories, greedy, defaults = probes
    active = detector.profiles[0].key_id
    outcome = check.judge(stories, greedy, defaults, args.fpr, active, args.require_active_key)
    if args.format == "text":
        print(outcome.summary, flush=True)
        for note in outcome.notes:
            print(note, file=sys.stderr)
    return {
        "status": 0 if outcome.passed else 1,
        "mark": outcome.mark,
        "summary": outcome.summary,
        "notes": outcome.notes,
        "requests": list(map(_record, probes)),
    }


def _line(each: check.Probe) -> str:
    if each.visible is None:
        return "refused"
    reasoning = f"; reasoning: {_finding(each.reasoning).strip()}" if each.reasoning else ""
    receipt = f"; receipt: {each.reply.outcome}" if each.reply.outcome else ""
    return _finding(each.visible) + reasoning + receipt


def _finding(result: Result) -> str:
    score = "too short to test" if result.p_value is None else f"p = {result.p_value:.1e}"
    finding = f"mark of key {result.key_id}" if check.shows_mark(result) else "no mark found"
    return f"{result.tokens:4} tokens  {score}  {finding}" + (
        f" for {result.tenant}" if result.tenant else ""
    )


def _record(each: check.Probe) -> dict[str, Any]:
    return {
        "kind": each.kind,
        "refusal": each.reply.refusal,
        "outcome": each.reply.outcome,
        "key_id": each.reply.key_id,
        "visible": each.visible and each.visible.to_dict(),
        "reasoning": each.reasoning and each.reasoning.to_dict(),
    }
