"""A small engine that drives a pool over a Markov model, with or without drafts."""

import os
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import torch
import toy

from pasa.core.keys import Key
from pasa.kernels import Answer, ReferencePool, Rows
from pasa.kernels.cpu import CpuPool

PROMPT, END = 3, 0


@dataclass(frozen=True)
class Backend:
    device: torch.device
    pool: Callable


CPU = Backend(torch.device("cpu"), lambda scheme, slots, width: CpuPool(scheme, slots))
REFERENCE = Backend(torch.device("cpu"), lambda scheme, slots, width: ReferencePool(slots))


@cache
def triton_backend():
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if device.type == "cpu":
        assert os.environ.get("TRITON_INTERPRET") == "1", "run these tests with `make test-kernels`"
        _hasten_interpreter()
    from pasa.kernels.gpu.pool import GpuPool

    return Backend(device, lambda scheme, slots, width: GpuPool(scheme, slots, width, device))


def _hasten_interpreter():
    """It patches the whole language again at every call of a helper. Once for each launch is enough."""
    from triton.runtime.interpreter import InterpretedFunction

    call, launch, patched = InterpretedFunction.__call__, InterpretedFunction.run, set()

    def call_patching_once(helper, *arguments, **options):
        if helper.fn.__module__ in patched:
            return helper.rewrite()(*arguments, **options)
        patched.add(helper.fn.__module__)
        return call(helper, *arguments, **options)

    InterpretedFunction.__call__ = call_patching_once
    InterpretedFunction.run = lambda *arguments, **options: patched.clear() or launch(*arguments, **options)


@contextmanager
def no_waiting(device):
    """On CUDA, anything that waits for the device raises."""
    if device.type == "cuda":
        torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        if device.type == "cuda":
            torch.cuda.set_sync_debug_mode("default")


def key(number):
    return Key(number.to_bytes(32, "little"))


def toy_model(width=None):
    """The toy language's logits after each token. Ids past the tokenizer's are padding."""
    width = width or toy.tokenizer().get_vocab_size()

    @cache
    def logits(previous):
        row = np.full(width, -np.inf, np.float32)
        row[toy.word_ids()] = np.log(toy.next_word(previous))
        return row

    return logits


@dataclass
class Engine:
    """`model(previous)` gives a row of logits. The prompt ends with token 0."""

    backend: Backend
    scheme: object
    model: Callable
    slots: int = 4
    texts: dict = field(default_factory=dict)

    def __post_init__(self):
        self.pool = self.backend.pool(self.scheme, self.slots, len(self.model(0)))

    def open(self, slot, number=0, text=(), **settings):
        """Answer `number` has a key and a nonce of its own."""
        self.texts[slot] = list(text)
        defaults = {"scheme": self.scheme, "key": key(number), "nonce": number, "written": len(text)}
        self.pool.open(slot, Answer(prompt_length=PROMPT, end_token=END, **{**defaults, **settings}))
        return self.texts[slot]

    def marked(self, active, rows, drafts=0):
        """The logits that come back for rows of (slot, position, previous token, offset)."""
        device = self.backend.device
        slots, positions, previous, offsets = torch.tensor(rows, device=device).T
        logits = torch.tensor(np.stack([self.model(max(row[2], 0)) for row in rows]), device=device)
        batch = Rows(active, slots.int(), positions, previous.int(), offsets.int(), drafts)
        with no_waiting(device):
            logits = self.pool.step(logits, batch)
        return logits.cpu()

    def step(self, active, drafter=lambda slot, text: []):
        """Verify drafts as an engine does: keep them for as long as each is its row's one possible token."""
        guesses = {slot: drafter(slot, self.texts[slot]) for slot in active}
        rows = [
            (slot, PROMPT + len(self.texts[slot]) - 1 + offset, previous, offset)
            for slot in active
            for offset, previous in enumerate([[0, *self.texts[slot]][-1], *guesses[slot]])
        ]
        logits = iter(self.marked(active, rows, max(map(len, guesses.values()))).numpy())
        for slot in active:
            accepting = True
            for guess in [*guesses[slot], None]:
                row = next(logits)
                if accepting:
                    (token,) = np.isfinite(row).nonzero()[0].tolist()
                    self.texts[slot].append(token)
                    accepting = token == guess

    def run(self, active, length, **options):
        while waiting := [slot for slot in active if len(self.texts[slot]) < length]:
            self.step(waiting, **options)
        return [self.texts[slot][:length] for slot in active]
