"""The marking step alone, beside transformers' SynthID and KGW processors on the same logits."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from transformers import SynthIDTextWatermarkingConfig, WatermarkingConfig

from pasa.bench.speed.figures import Row, row
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.detection.samples import encode
from pasa.kernels import Answer, Rows, open_pool
from pasa.profiles.profile import Profile
from pasa.profiles.vocabulary import read_vocabulary
from pasa.schemes import SCHEMES, build_scheme
from pasa.schemes.protocol import Scheme

Processor = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]

_TOP_K = 20
_SYNTHID_DEPTH = 30  # as its authors publish it
# SynthID holds several batch-by-vocabulary-by-depth arrays of int64, so larger batches run out of memory.
_SYNTHID_MOST_ROWS = 32
# Enough to leave the unkeyed opening of a response behind.
_WARM_STEPS = 6
_SECONDS, _MOST_STEPS = 1.0, 300


def measure(
    profile_dir: Path,
    texts: Sequence[str],
    vocabularies: Sequence[int] = (50_000, 150_000),
    batches: Sequence[int] = (1, 32, 256),
) -> list[Row]:
    """Times are medians of CPU time on one thread, which other work on the machine disturbs least."""
    profile, threads = Profile.load(profile_dir), torch.get_num_threads()
    tokens = np.concatenate(encode(profile, list(texts[:200])))
    torch.set_num_threads(1)
    try:
        rows = []
        for size in vocabularies:
            maps = {name: scheme_map(profile, name, size) for name in SCHEMES}
            synthid: dict[int, float] = {}
            for batch in batches:
                histories = torch.from_numpy(np.resize(tokens % size, (batch, _WARM_STEPS + _MOST_STEPS)))
                rows += _case(profile, maps, histories, synthid)
        return rows
    finally:
        torch.set_num_threads(threads)


def scheme_map(profile: Profile, scheme: str, size: int) -> SemanticMap:
    """The profile's map, reshaped for `scheme` and repeated to `size` tokens. Only its cost is realistic."""
    base = profile.map
    fine = base.clusters if profile.scheme_name == "layered" else read_vocabulary(profile.tokenizer).form_of
    copy = np.arange(size) // len(fine)
    clusters = np.resize(fine, size) + copy * (fine.max() + 1)
    frequency = np.resize(base.frequency, size) * np.where(copy, 0.01, 1)
    return SemanticMap(
        clusters % 4 if scheme == "paper" else clusters,
        frequency / frequency.sum(),
        np.resize(base.fragment, size),
    )


def _case(
    profile: Profile, maps: dict[str, SemanticMap], histories: torch.Tensor, synthid: dict[int, float]
) -> list[Row]:
    """The peers do the same work with or without a cut, so each is timed once."""
    batch, size = len(histories), len(maps["layered"].clusters)
    place = f"{size:,} tokens, batch {batch}"
    whole = _logits(maps["layered"], batch)
    cut = whole.masked_fill(whole < whole.topk(_TOP_K).values[:, -1:], -torch.inf)

    def ours() -> list[Processor]:
        schemes = [build_scheme(name, semantic_map, {}) for name, semantic_map in maps.items()]
        return [_processor(scheme, profile.key, batch, size) for scheme in schemes]

    kgw, *shorts = _milliseconds(
        [WatermarkingConfig().construct_processor(size, "cpu"), *ours()], histories, cut
    )
    frees = _milliseconds(ours(), histories, whole)
    timed = min(batch, _SYNTHID_MOST_ROWS)
    if timed not in synthid:
        config = SynthIDTextWatermarkingConfig(ngram_len=5, keys=list(range(_SYNTHID_DEPTH)))
        peer = [config.construct_processor(size, "cpu")]
        (synthid[timed],) = _milliseconds(peer, histories[:timed], whole[:timed], warm=int(timed == 1))
    slow = synthid[timed] * batch / timed
    scaled = f", scaled from batch {timed}" if timed < batch else ""
    rows = [row(f"{place}: SynthID{scaled}", slow, "ms"), row(f"{place}: KGW", kgw, "ms")]
    for name, free, short in zip(maps, frees, shorts, strict=True):
        rows += [
            row(f"{place}: {name}, no cut, against SynthID", free, "ms", ratio=slow / free),
            row(
                f"{place}: {name}, top-{_TOP_K}, against SynthID",
                short,
                "ms",
                ratio=slow / short,
            ),
            row(f"{place}: {name}, top-{_TOP_K}, against KGW", short, "ms", ratio=kgw / short),
        ]
    return rows


def _processor(scheme: Scheme, key: Key, batch: int, size: int) -> Processor:
    pool, slots = open_pool(scheme, batch, size, torch.device("cpu")), torch.arange(batch)
    for slot in range(batch):
        pool.open(slot, Answer(scheme, key, nonce=0, prompt_length=1, end_token=0, index=slot))

    def step(histories: torch.Tensor, logits: torch.Tensor) -> torch.Tensor:
        """Like its peers, it leaves the logits that it is given as they are."""
        positions = torch.full_like(slots, histories.shape[1] - 1)
        return pool.step(logits.clone(), Rows(range(batch), slots, positions, histories[:, -1]))

    return step


def _logits(semantic_map: SemanticMap, batch: int) -> torch.Tensor:
    """Token frequencies under noise, so that common and rare clusters both compete."""
    noise = torch.randn(batch, len(semantic_map.clusters), generator=torch.Generator().manual_seed(0))
    return noise.mul_(2).add_(torch.from_numpy(np.log(semantic_map.frequency + 1e-12)).float())


def _milliseconds(
    processors: list[Processor], histories: torch.Tensor, logits: torch.Tensor, warm: int = _WARM_STEPS
) -> list[float]:
    """The processors take turns, and at each step see one more token of human text."""
    times: list[list[float]] = []
    for step in range(_WARM_STEPS + 1 - warm, histories.shape[1] + 1):
        marks = [time.process_time()]
        for processor in processors:
            processor(histories[:, :step], logits)
            marks.append(time.process_time())
        if step > _WARM_STEPS:
            times.append(np.diff(marks).tolist())
        if sum(map(sum, times)) > _SECONDS:
            break
    return (1000 * np.median(times, axis=0)).tolist()
