"""`pasa generate`."""

import argparse
import sys
from contextlib import closing
from dataclasses import asdict, fields
from pathlib import Path

from tqdm import tqdm

from pasa.cli import options
from pasa.documents.encoding import decode
from pasa.engines.sampling import weak_evidence, why_unmarkable
from pasa.errors import UnreadableError, UsageError, needs_extra
from pasa.generating.batches import answer_in_batches
from pasa.generating.engine import Completion, Engine, Sampling
from pasa.generating.journal import Journal
from pasa.generating.prompts import parse_prompts
from pasa.profiles.profile import Profile

_LOG_SECONDS = 30  # between reports of progress, when they go to a file
_WEAK_ADVICE = "may not be found: ask for a longer answer, or raise the temperature"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser)
    parser.add_argument("prompt", nargs="?", metavar="PROMPT", help="one prompt; its answer is streamed")
    parser.add_argument("--input", type=Path, metavar="IN.jsonl", help="rows of id and prompt")
    parser.add_argument("--output", type=Path, metavar="OUT.jsonl", help="resumed if it exists")
    parser.add_argument("--batch-size", type=int, default=8, metavar="N", help="default: %(default)s")
    parser.add_argument("--no-mark", action="store_true", help="sample plainly, with the same settings")
    options.add_tenant(parser, "mark under this tenant's key")
    parser.add_argument("--engine", choices=("transformers", "llama.cpp", "mlx"), default="transformers")
    parser.add_argument(
        "--model", metavar="NAME", help="in place of the profile's; for llama.cpp, a GGUF file"
    )
    options.add_device(parser)
    group = parser.add_argument_group("sampling")
    group.add_argument("--min-new-tokens", type=int, metavar="N", help="default: %(default)s")
    group.add_argument("--max-new-tokens", type=int, metavar="N", help="default: %(default)s")
    group.add_argument("--temperature", type=float, metavar="T", help="default: %(default)s")
    group.add_argument("--top-k", type=int, metavar="K", help="default: %(default)s, which is no cut")
    group.add_argument("--top-p", type=float, metavar="P", help="default: %(default)s")
    group.add_argument("--raw", action="store_true", help="skip the model's chat template")
    group.add_argument("--seed", type=int, metavar="N", help="make the run repeatable")
    parser.set_defaults(**asdict(Sampling()))


def run(args: argparse.Namespace) -> int:
    _check_call(args)
    sampling = Sampling(**{field.name: getattr(args, field.name) for field in fields(Sampling)})
    if not args.no_mark and (reason := why_unmarkable(sampling.temperature, sampling.top_k, sampling.top_p)):
        raise UsageError(reason)
    profile = Profile.load(args.profile)
    if not args.no_mark:
        profile = profile.for_marking(args.tenant)
    if args.prompt is None:
        _answer_file(args, profile, sampling)
    else:
        _answer_prompt(args, profile, sampling)
    return 0


def _check_call(args: argparse.Namespace) -> None:
    files = sum(path is not None for path in (args.input, args.output))
    if files != (2 if args.prompt is None else 0):
        raise UsageError("give either one PROMPT, or both --input and --output")
    if files and "-" in (str(args.input), str(args.output)):
        raise UsageError("--input and --output take paths: for a pipe, use /dev/stdin or /dev/stdout")
    if files and args.output.is_file() and args.output.samefile(args.input):
        raise UsageError(f"{args.output} is the input: choose another output file")
    if args.batch_size < 1:
        raise UsageError("the batch size must be at least 1")
    if args.engine == "llama.cpp" and not (args.model and Path(args.model).is_file()):
        raise UsageError("llama.cpp needs the model as a file: give --model FILE.gguf")
    if args.no_mark and args.tenant is not None:
        raise UsageError("unmarked text has no tenant: leave out --tenant or --no-mark")
    if args.engine != "transformers" and args.device:
        raise UsageError("--device is for the transformers engine: leave it out")


def _load_engine(args: argparse.Namespace, profile: Profile) -> Engine:
    if args.engine == "llama.cpp":
        with needs_extra("llama-cpp"):
            from pasa.generating.llama_cpp import LlamaEngine

            return LlamaEngine(args.model, profile, not args.no_mark)
    if args.engine == "mlx":
        with needs_extra("mlx"):
            from pasa.engines import mlx
            from pasa.generating.mlx import MlxEngine

            return MlxEngine(args.model or profile.model, None if args.no_mark else mlx.Watermark(profile))
    from pasa.engines.transformers import Watermark
    from pasa.generating.transformers import TransformersEngine

    watermark = None if args.no_mark else Watermark(profile)
    return TransformersEngine(args.model or profile.model, watermark, args.device)


def _answer_prompt(args: argparse.Namespace, profile: Profile, sampling: Sampling) -> None:
    engine = _load_engine(args, profile)
    [answer] = engine.complete([args.prompt], sampling, lambda text: print(text, end="", flush=True))
    print(flush=True)
    evidence = "not marked" if answer.evidence is None else f"{answer.evidence:.0f} nats of evidence"
    _note(f"{answer.tokens} tokens, {evidence}")
    if _is_weak(answer, profile):
        _note(f"warning: under {weak_evidence(profile):g} nats, the mark {_WEAK_ADVICE}")


def _answer_file(args: argparse.Namespace, profile: Profile, sampling: Sampling) -> None:
    prompts = parse_prompts(_read(args.input), str(args.input))
    settings = {
        "marked": not args.no_mark,
        "profile": profile.digest[:16],
        "tenant": args.tenant,
        "engine": args.engine,
        "model": args.model or profile.model,
        **asdict(sampling),
    }
    weak = 0
    with closing(Journal.open(args.output, settings)) as journal:
        waiting = journal.resume(prompts)
        kept = len(prompts) - len(waiting)
        if waiting:
            engine = _load_engine(args, profile)
            pause = 0 if sys.stderr.isatty() else _LOG_SECONDS
            with tqdm(total=len(prompts), initial=kept, unit="row", mininterval=pause, delay=pause) as bar:
                for answers in answer_in_batches(engine, waiting, sampling, args.batch_size):
                    journal.append(answers)
                    bar.update(len(answers))
                    weak += sum(_is_weak(answer, profile) for _, answer in answers)
    kind = "unmarked" if args.no_mark else "marked"
    _note(f"{args.output}: {len(waiting)} {kind} rows written, {kept} already there")
    if weak:
        shortfall = f'an "evidence" under {weak_evidence(profile):g} nats'
        _note(f"warning: {weak} of them have {shortfall} and {_WEAK_ADVICE}")


def _read(path: Path) -> str:
    try:
        return decode(path.read_bytes())
    except UnreadableError as error:
        raise UnreadableError(f"{path}: {error}") from error


def _is_weak(answer: Completion, profile: Profile) -> bool:
    return answer.evidence is not None and answer.evidence < weak_evidence(profile)


def _note(message: str) -> None:
    print(message, file=sys.stderr)
