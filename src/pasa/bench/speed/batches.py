"""One step of the batched marker, on a made-up map and made-up logits of a real model's size.

On a CPU it is compared with one `Marker` for each row. On a GPU it is the time that marking adds to a decode
step, with the two in turns on one stream, so that launches cost what they would cost a server.
"""

import time
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import torch

from pasa import models
from pasa.bench.speed.decoder import Shapes, Step, decode_step
from pasa.bench.speed.figures import Row, row
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.kernels import Answer, Cut, Pool, ReferencePool, Rows, open_pool
from pasa.kernels.cuts import Truncate, truncate_by_sorting
from pasa.schemes.layered.scheme import Layered

_CASES = (
    ("no cut", Cut(), 0),
    ("top-p 0.95", Cut(top_p=0.95), 0),
    ("top-k 50", Cut(top_k=50), 0),
    ("no cut, 3 drafts", Cut(), 3),
)
# Enough to compile the kernels, and to leave the unkeyed opening of an answer behind.
_WARM_STEPS = 5


def measure(
    device_name: str,
    width: int = 151_936,
    batches: Sequence[int] = (1, 32, 256),
    repeats: int | None = None,
    model: Shapes | None = None,
) -> list[Row]:
    device = models.pick_device(device_name)
    on_gpu = device.type == "cuda"
    model, repeats = model or (Shapes() if on_gpu else None), repeats or (100 if on_gpu else 9)
    scheme, (truncate, cutter) = _scheme(width), _engines_cut(device)
    rows = [row(f"{torch.cuda.get_device_name(device)}, with {cutter}", 1, "GPU")] if on_gpu else []
    for batch in batches:
        decode = model and decode_step(model, batch, width, device)
        for name, cut, drafts in _CASES:
            case = _Case(scheme, batch, cut, drafts, device, _WARM_STEPS + repeats)
            ours, what = (
                case.marking(open_pool(scheme, batch, width, device, truncate)),
                f"batch {batch}, {name}",
            )
            if decode:
                rows += _added_to_decoding(what, decode, case, ours, truncate)
            else:
                plain, batched, single = _medians(
                    [case.refill, ours, case.marking(ReferencePool(batch))], case
                )
                ratio = (single - plain) / (batched - plain)
                rows.append(
                    row(f"{what}, against one marker for each row", batched - plain, "ms", ratio=ratio)
                )
    return rows


class _Case:
    """A batch whose drafts are all accepted, which is the marker's slowest case."""

    def __init__(
        self, scheme: Layered, batch: int, cut: Cut, drafts: int, device: torch.device, steps: int
    ) -> None:
        self.cut, self.device, self.steps, self.drafts = cut, device, steps, drafts
        self._scheme, self._batch, self._key = scheme, batch, Key(bytes(32))
        # Zipf's law under noise: about 2 nats a token, with a long tail.
        noise = torch.randn(batch, len(scheme.map.clusters), generator=torch.Generator().manual_seed(0))
        self._each = (2.5 * noise - 1.6 * torch.arange(3.0, noise.shape[1] + 3).log()).to(device)
        self._source = self._each.repeat_interleave(drafts + 1, 0)
        self._logits = self._source.clone()

    def refill(self) -> torch.Tensor:
        return self._logits.copy_(self._source)

    def marking(self, pool: Pool) -> Step:
        """A step that refills the logits and marks them. Without drafts, nearly every context is new."""
        size, slots = self.drafts + 1, torch.arange(self._batch, device=self.device)
        shape, generator = (self._batch, self.steps * size), torch.Generator().manual_seed(1)
        text = torch.randint(self._each.shape[1], shape, generator=generator).to(self.device)
        if self.drafts:
            # The same answers, written once beforehand, are drafts that will all be right.
            self._open(pool)
            for position in range(shape[1] - 1):
                single = Rows(range(self._batch), slots, torch.full_like(slots, position), text[:, position])
                text[:, position + 1] = pool.step(self._each.clone(), single).argmax(-1)
        self._open(pool)
        offsets, owners = (
            torch.arange(size, device=self.device).repeat(self._batch),
            slots.repeat_interleave(size),
        )
        batches = iter(
            [
                Rows(range(self._batch), owners, offsets + step * size, fed.flatten(), offsets, self.drafts)
                for step, fed in enumerate(text.split(size, 1))
            ]
        )
        return lambda: pool.step(self.refill(), next(batches))

    def _open(self, pool: Pool) -> None:
        for slot in range(self._batch):
            pool.open(slot, Answer(self._scheme, self._key, slot, prompt_length=1, end_token=0, cut=self.cut))


def _added_to_decoding(what: str, decode: Step, case: _Case, ours: Step, truncate: Truncate) -> list[Row]:
    """The ratio is the added time for each row of an answer, as a share of the decode step."""
    rows = len(case.refill())
    top_k = (
        torch.full((rows,), case.cut.top_k, dtype=torch.int32, device=case.device) if case.cut.top_k else None
    )
    top_p = torch.full((rows,), case.cut.top_p, device=case.device) if case.cut.top_p < 1 else None

    def cut() -> object:
        return case.refill() if top_k is None and top_p is None else truncate(case.refill(), top_k, top_p)

    plain, cutting, marking = _medians([_after(decode, step) for step in (case.refill, cut, ours)], case)
    added = marking - cutting
    return [
        row(f"{what}: decode step", plain, "ms"),
        row(f"{what}: the cut", cutting - plain, "ms"),
        row(f"{what}: marking, against decoding", added, "ms", ratio=added / (case.drafts + 1) / plain),
    ]


def _after(first: Step, second: Step) -> Step:
    return lambda: (first(), second())


def _medians(steps: list[Step], case: _Case) -> list[float]:
    """Milliseconds for each of `steps`, which take turns. On a CPU it is this thread's own time."""
    on_gpu = case.device.type == "cuda"
    times = np.zeros((case.steps, len(steps)))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    for turn, place in np.ndindex(times.shape):
        began = time.perf_counter() if on_gpu else time.thread_time()
        steps[place]()
        if on_gpu:
            torch.cuda.synchronize(case.device)
        times[turn, place] = (time.perf_counter() if on_gpu else time.thread_time()) - began
    torch.set_num_threads(threads)
    return (1000 * np.median(times[_WARM_STEPS:], axis=0)).tolist()


def _scheme(width: int) -> Layered:
    """About three tokens to a cluster, scattered over the vocabulary, as `pasa init` gives."""
    clusters = np.random.default_rng(0).integers(width // 3, size=width)
    frequency = 1 / (np.arange(width) + 3.0)
    dense = np.unique(clusters, return_inverse=True)[1]
    return Layered(SemanticMap(dense, frequency / frequency.sum(), np.zeros(width, bool)))


def _engines_cut(device: torch.device) -> tuple[Truncate, str]:
    if device.type == "cuda" and find_spec("vllm"):
        return import_module("vllm.v1.sample.ops.topk_topp_sampler").apply_top_k_top_p, "vLLM's cuts"
    return truncate_by_sorting, "cuts by sorting"
