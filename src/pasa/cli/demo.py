"""`pasa demo`."""

import argparse
import re
import sys
import tempfile
import textwrap
from pathlib import Path

from pasa.cli import options
from pasa.detection.detector import Detector
from pasa.generating.engine import Sampling
from pasa.profiles.profile import Profile
from pasa.results import DEFAULT_FPR, Result

# Apache-2.0 and ungated, coherent at a size that a laptop's CPU runs, with a smaller sibling for detection.
_MODEL = "HuggingFaceTB/SmolLM2-360M-Instruct"
_SURROGATE = "HuggingFaceTB/SmolLM2-135M-Instruct"
_PROMPT = "Tell a story about a lighthouse keeper who finds something strange on the shore."
_DROP_EVERY = 6

_HUMAN_CREDIT = "Abraham Lincoln, the Gettysburg Address, 1863; public domain"
_HUMAN_TEXT = (
    "Four score and seven years ago our fathers brought forth on this continent, a new nation, conceived in "
    "Liberty, and dedicated to the proposition that all men are created equal. Now we are engaged in a great "
    "civil war, testing whether that nation, or any nation so conceived and so dedicated, can long endure. "
    "We are met on a great battle-field of that war. We have come to dedicate a portion of that field, as a "
    "final resting place for those who here gave their lives that that nation might live. It is altogether "
    "fitting and proper that we should do this. But, in a larger sense, we can not dedicate -- we can not "
    "consecrate -- we can not hallow -- this ground. The brave men, living and dead, who struggled here, "
    "have consecrated it, far above our poor power to add or detract. The world will little note, nor long "
    "remember what we say here, but it can never forget what they did here."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", metavar="NAME", help=f"default: {_MODEL}")
    parser.add_argument("--surrogate", metavar="NAME", help=f"default: {_SURROGATE}, or else --model itself")
    parser.add_argument("--prompt", default=_PROMPT, help="default: %(default)s")
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    model, surrogate = args.model or _MODEL, args.surrogate or args.model or _SURROGATE
    print("Making a throw-away key. The first run also fetches models and builds a map.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        profile = Profile.create(Path(folder, "demo"), model, surrogate=surrogate, device=args.device)

    print(f"Prompt: {args.prompt}\n\n1. The answer of {model}, marked\n", flush=True)
    answer = _answer(profile, args.prompt, args.device)
    edited = edit(answer)
    _show(f"2. An edited copy: sentences in reverse order, one word in {_DROP_EVERY} dropped", edited)
    _show(f"3. A human text: {_HUMAN_CREDIT}", _HUMAN_TEXT)

    results = Detector(profile, device=args.device).detect_many([answer, edited, _HUMAN_TEXT])
    print(f"\nChecked from the text alone, at a false-alarm rate of {DEFAULT_FPR:g}:\n")
    print(f"{'':17}{'verdict':16}{'p-value':>9}{'tokens':>8}  match")
    for name, result in zip(("1. marked answer", "2. edited copy", "3. human text"), results, strict=True):
        print(f"{name:17}{_row(result)}")
    if results[0].marked:
        return 0
    print(
        "pasa demo: the marked answer was not found: try a prompt with more ways to answer", file=sys.stderr
    )
    return 1


def edit(text: str) -> str:
    sentences = re.split(r"(?<=[.!?])\s+", text)
    words = " ".join(reversed(sentences)).split()
    return " ".join(word for number, word in enumerate(words, 1) if number % _DROP_EVERY)


def _answer(profile: Profile, prompt: str, device: str | None) -> str:
    from pasa.engines.transformers import Watermark
    from pasa.generating.transformers import TransformersEngine

    engine = TransformersEngine(profile.model, Watermark(profile), device)
    sampling = Sampling(min_new_tokens=200, max_new_tokens=240, temperature=0.9, top_k=50)
    [answer] = engine.complete([prompt], sampling, lambda text: print(text, end="", flush=True))
    print(f"\n\n({answer.tokens} tokens, carrying {answer.evidence:.0f} nats of evidence)")
    return answer.text


def _show(title: str, text: str) -> None:
    print(f"\n{title}\n\n{textwrap.fill(text, 100)}", flush=True)


def _row(result: Result) -> str:
    p_value = "-" if result.p_value is None else f"{result.p_value:.2g}"
    return f"{result.verdict:16}{p_value:>9}{result.tokens:8}  {result.match or '-'}"
