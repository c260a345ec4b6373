"""`pasa scan` as a whole process, beside the tokenizer alone and two other detectors."""

import itertools
import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from pasa.bench.speed.figures import Row, cost, opening, row
from pasa.documents import read_path
from pasa.processes import ONE_THREAD, usable_cores
from pasa.profiles.profile import Profile
from pasa.scan.settings import SHARD_BYTES

_ROUNDS = 3


@dataclass(frozen=True)
class _Rig:
    profile_dir: Path
    texts: Sequence[str]
    scratch: Path
    characters_per_token: float

    def corpus(self, tokens: float) -> Path:
        """The texts over and over, to about this many tokens."""
        path = self.scratch / f"{tokens:.0f}.jsonl"
        chosen = opening(itertools.cycle(self.texts), tokens * self.characters_per_token)
        with path.open("w", encoding="utf-8") as stream:
            stream.writelines(json.dumps({"id": n, "text": text}) + "\n" for n, text in enumerate(chosen))
        return path

    def scan(self, corpus: Path) -> tuple[int, float, float]:
        """Tokens, seconds and megabytes. No shard holds a text twice, which would flatter the scan."""
        shard = max(min(SHARD_BYTES, sum(map(len, self.texts))), 1000)
        out = self.scratch / "out"
        options = ["--profile", self.profile_dir, "--out", out, "--shard-mb", shard / 1e6]
        spent = cost([sys.executable, "-m", "pasa", "scan", corpus, *options])
        shutil.rmtree(out)
        return json.loads(spent.printed)["tokens"], spent.seconds, spent.megabytes

    def peer(self, name: str, corpus: Path, python: str = sys.executable) -> float:
        """Tokens a second. A detector runs on one core and is credited with perfect use of the others."""
        threads = {"TOKENIZERS_PARALLELISM": "true"} if name == "tokenizer" else ONE_THREAD
        arguments = Path(__file__).with_name("peers.py"), name, self.profile_dir / "tokenizer.json", corpus
        printed = cost([python, "-P", *arguments], None, {**os.environ, **threads}).printed
        timing = json.loads(printed.splitlines()[-1])
        return timing["tokens"] / timing["seconds"] * (1 if name == "tokenizer" else usable_cores())


def measure(profile_dir: Path, texts: Sequence[str], tokens: int = 20_000_000) -> list[Row]:
    sample = opening(texts, 200_000)
    encodings = Profile.load(profile_dir).tokenizer.encode_batch_fast(sample, add_special_tokens=False)
    with tempfile.TemporaryDirectory() as scratch:
        rig = _Rig(profile_dir, texts, Path(scratch), sum(map(len, sample)) / sum(map(len, encodings)))
        large, small, share = rig.corpus(tokens), rig.corpus(tokens / 10), rig.corpus(tokens / 4)
        # In turns, so that a change in the machine's load meets both sides.
        rounds = [(rig.scan(large), rig.peer("tokenizer", share), rig.scan(small)) for _ in range(_ROUNDS)]
        runs, tokenizer_rates, small_runs = zip(*rounds, strict=True)
        count, seconds, megabytes = map(statistics.median, zip(*runs, strict=True))
        _, small_seconds, small_megabytes = map(statistics.median, zip(*small_runs, strict=True))
        rate, tokenizer_rate = count / seconds, statistics.median(tokenizer_rates)
        return [
            row("corpus", count, "tokens"),
            row(f"scan, whole process, median of {_ROUNDS}", rate, "tokens/s"),
            row("scan, slowest run", count / max(run[1] for run in runs), "tokens/s"),
            row("scan, fastest run", count / min(run[1] for run in runs), "tokens/s"),
            _against("the tokenizer alone", tokenizer_rate, rate),
            _against("transformers' WatermarkDetector", rig.peer("kgw", rig.corpus(tokens / 2000)), rate),
            _against_vllm(rig, tokens / 40, rate),
            row(
                "time, and against a tenth of the corpus",
                seconds,
                "s",
                ratio=seconds / small_seconds,
            ),
            row(
                "peak memory of all processes, and against a tenth",
                megabytes,
                "MB",
                ratio=megabytes / small_megabytes,
            ),
            row("one reader alone, plain JSON Lines", count / _reading_seconds(large), "tokens/s"),
            row("a trillion tokens at this rate", 1e12 / rate * usable_cores() / 3600, "core-hours"),
        ]


def _against(peer: str, peer_rate: float, rate: float) -> Row:
    return row(f"{peer}, and scan against it", peer_rate, "tokens/s", ratio=rate / peer_rate)


def _against_vllm(rig: _Rig, tokens: float, rate: float) -> Row:
    python = os.environ.get("PASA_VLLM_PYTHON") or (sys.executable if find_spec("vllm") else None)
    if python is None:
        return row("vLLM's Gumbel detector (set PASA_VLLM_PYTHON)", None, "tokens/s")
    return _against("vLLM's Gumbel detector", rig.peer("gumbel", rig.corpus(tokens), python), rate)


def _reading_seconds(corpus: Path) -> float:
    began = time.perf_counter()
    for _ in read_path(corpus):
        pass
    return time.perf_counter() - began
