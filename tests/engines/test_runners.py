"""The state of each answer under both of vLLM's model runners, with stand-ins for vLLM's own records."""

import gc
import tracemalloc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import toy
from engines.support import Spy, counted

from pasa.engines.policy import Policy, RefusedError
from pasa.engines.vllm.admission import admit, ticket_of
from pasa.engines.vllm.responses import Responses
from pasa.engines.vllm.runner_v1 import BatchRows
from pasa.engines.vllm.runner_v2 import SlotRows, Tail

END = 0
SWAP, MOVE = SimpleNamespace(name="SWAP"), SimpleNamespace(name="UNIDIRECTIONAL")


def request(**settings):
    defaults = {"temperature": 1.0, "top_k": 0, "top_p": 1.0, "min_p": 0.0, "max_tokens": 5000}
    unset = dict.fromkeys(["seed", "watermarking", "extra_args", "logprobs", "stop_token_ids"])
    params = SimpleNamespace(**{**defaults, **unset, "detokenize": True, "eos_token_id": END, **settings})
    admit(params, Policy(frozenset({"opt_out"})))
    return params


def next_logits(histories):
    logits = np.full((len(histories), toy.word_ids().max() + 1), -np.inf, np.float32)
    for row, history in zip(logits, histories, strict=True):
        row[toy.word_ids()] = np.log(toy.next_word(max(history[-1], 0) if history else 0))
    return torch.from_numpy(logits)


def alone(profile, seed, length):
    runner, tokens = V1(profile), []
    runner.change(added=[(0, request(seed=seed), tokens)])
    runner.run([tokens], length)
    return tokens


class V1:
    def __init__(self, profile):
        self.rows = BatchRows(Responses(profile, END))

    def change(self, removed=(), added=(), moved=()):
        added = [(row, params, None, tokens) for row, params, tokens in added]
        self.rows.update(SimpleNamespace(removed=removed, added=added, moved=moved))

    def run(self, batch, steps):
        for _ in range(steps):
            logits = self.rows.apply(next_logits(batch))
            for tokens, row in zip(batch, logits, strict=True):
                tokens.append(int(row.argmax()))
        return logits


class V2:
    PROMPT = [7, 8, 9]

    def __init__(self, profile):
        self.tokens, self.outputs = torch.full((4, 200), -1, dtype=torch.int32), {}
        self.prefill = np.zeros(4, np.int32)
        states = SimpleNamespace(
            all_token_ids=SimpleNamespace(gpu=self.tokens),
            prompt_len=SimpleNamespace(np=np.full(4, len(self.PROMPT), np.int32)),
            prefill_len=SimpleNamespace(np=self.prefill),
        )
        self.rows = SlotRows(Responses(profile, END), states)

    def add(self, slot, params, output):
        self.outputs[slot], self.prefill[slot] = output, len(self.PROMPT + output)
        self.tokens[slot, : self.prefill[slot]] = torch.tensor(self.PROMPT + output)
        return self.rows.add(slot, params)

    def apply(self, slots, last):
        context = SimpleNamespace(
            idx_mapping_np=np.array(slots), expanded_idx_mapping=torch.tensor(slots), pos=torch.tensor(last)
        )
        return self.rows.apply(next_logits([self.outputs[slot] for slot in slots]), context)

    def run(self, slots, steps):
        for _ in range(steps):
            last = [len(self.PROMPT + self.outputs[slot]) - 1 for slot in slots]
            for slot, place, row in zip(slots, last, self.apply(slots, last), strict=True):
                self.outputs[slot].append(int(row.argmax()))
                self.tokens[slot, place + 1] = self.outputs[slot][-1]


@pytest.fixture(params=["layered", "paper"])
def either(request, tmp_path):
    return toy.make_profile(tmp_path / "profile", request.param)


def test_v1_rows_that_move_leave_and_return_sample_as_they_would_alone(either):
    runner, (a, b, c, d) = V1(either), ([], [], [], [])
    params = [request(seed=seed) for seed in range(4)]
    runner.change(added=[(0, params[0], a), (1, params[1], b), (2, params[2], c)])
    runner.run([a, b, c], 10)
    runner.change(moved=[(0, 2, SWAP)])
    runner.run([c, b, a], 10)
    runner.change(removed=[0], moved=[(2, 0, MOVE)])
    runner.run([a, b], 10)
    runner.change(added=[(1, params[3], d)])
    runner.run([a, d], 10)
    rebuilt = list(c)
    c[-1] = -1
    runner.change(added=[(2, params[1], b), (3, params[2], rebuilt)])
    runner.run([a, d, b, rebuilt], 10)
    for seed, tokens in enumerate([a, b, rebuilt, d]):
        assert tokens == alone(either, seed, len(tokens))


def test_v2_slots_sample_as_they_would_alone(either):
    runner, (a, b, c) = V2(either), ([], [], [])
    runner.add(3, request(seed=0), a)
    runner.add(1, request(seed=1), b)
    assert runner.apply([3], [1]).isfinite().sum() > 1, "a row that is still in its prompt is left alone"
    runner.run([3, 1], 20)
    runner.run([1, 3], 20)
    runner.add(1, request(seed=2), c)
    runner.run([3, 1], 20)
    for seed, tokens in enumerate([a, b, c]):
        assert tokens == alone(either, seed, len(tokens))


def test_a_recycled_place_keeps_nothing_of_its_last_request(profile):
    old, new, tokens = V1(profile), V2(profile), []
    old.change(added=[(0, request(), tokens)])
    old.run([tokens], 3)
    old.change(added=[(0, request(watermarking=False), [])])
    assert old.run([[]], 1).isfinite().sum() == len(toy.WORDS)
    assert new.add(0, request(), [])
    assert not new.add(0, request(watermarking=False), [])
    assert new.apply([0], [2]).isfinite().sum() == len(toy.WORDS)


def test_siblings_and_restarts_never_share_an_index(profile):
    spy, siblings = Spy(profile), request()
    runner, first, resumed = V2(spy.profile), [], []
    runner.add(0, siblings, first)
    runner.add(1, siblings, [])
    runner.add(2, seeded := request(seed=9), resumed)
    runner.run([0, 1, 2], 5)
    runner.add(3, seeded, resumed)
    runner.run([3], 1)
    assert len(set(spy.started)) == len(spy.started) == 4
    assert (spy.steps[-1].position, spy.steps[-1].latest) == (5, resumed[:5])


def test_seeded_siblings_follow_their_own_seeds(profile):
    runner, parent, answers = V1(profile), request(seed=3), [[], []]
    children = [SimpleNamespace(**{**vars(parent), "seed": 3 + n}) for n in range(2)]
    runner.change(added=[(n, children[n], answers[n]) for n in range(2)])
    runner.run(answers, 10)
    assert alone(profile, 3, 10) == answers[0] != answers[1] == alone(profile, 4, 10)


def test_chunks_of_a_prompt_spare_the_seed_and_chunks_of_a_resumed_answer_get_a_new_marker(profile):
    spy, tokens = Spy(profile), []
    runner = V1(spy.profile)
    runner.change(added=[(0, request(seed=1), tokens)])
    runner.rows.apply(next_logits([[300]]))
    runner.run([tokens], 10)
    assert tokens == alone(profile, 1, 10)
    runner.rows.apply(next_logits([[300]]))
    runner.run([tokens], 1)
    assert spy.started == [(1, 0), (1, 0), (1, 1)]


def test_tensor_parallel_ranks_agree_on_an_unseeded_request(profile):
    params, answers = request(), [[], []]
    for tokens in answers:
        rank = V1(profile)
        rank.change(added=[(0, params, tokens)])
        rank.run([tokens], 20)
    assert answers[0] == answers[1]
    assert ticket_of(request()).nonce != ticket_of(params).nonce


def test_a_failure_ends_its_own_answer_and_is_reported(profile, caplog):
    runner, before = V1(profile), counted()
    broken, sound = [5, -1], []
    runner.change(added=[(0, request(eos_token_id=None), broken), (1, request(seed=1), sound)])
    runner.run([broken, sound], 3)
    assert broken[2:] == [END] * 3
    assert sound == alone(profile, 1, 3)
    assert counted() == before + 1
    assert "token id -1 is not valid" in caplog.text


def test_a_caller_cannot_write_a_ticket():
    assert ticket_of(request(extra_args={"pasa": [1, "opt_out"]})).exemption is None


def test_a_beam_step_is_not_taken_for_an_opt_out():
    with pytest.raises(RefusedError, match="beam search"):
        request(watermarking=False, max_tokens=1, logprobs=4, detokenize=False)


def test_state_is_freed_with_its_request(profile):
    markers, spy = weakref.WeakSet(), Spy(profile)
    start = spy.marker
    spy.marker = lambda *arguments: markers.add(marker := start(*arguments)) or marker
    old, new, params, tokens = V1(spy.profile), V2(spy.profile), request(), []
    old.change(added=[(0, params, tokens)])
    old.run([tokens], 4)
    new.add(0, request(max_tokens=5), [])
    new.run([0], 4)
    assert len(markers) == 2
    gc.disable()
    try:
        old.change(removed=[0])
        del params
        new.run([0], 1)
        assert len(markers) == 0
    finally:
        gc.enable()


def test_a_long_answer_holds_under_a_megabyte(either):
    runner, tokens = V1(either), []
    for previous in toy.word_ids():
        toy.next_word(int(previous))
    runner.change(added=[(0, request(seed=1), tokens)])
    tracemalloc.start()
    try:
        held = []
        for _ in range(60):
            runner.run([tokens], 10)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(held) < 1_000_000


def test_a_tail_reads_like_the_whole_history():
    whole = list(range(100, 140))
    for length in (0, 2, 40):
        tail = Tail(length, ([-1] * 32 + whole[:length])[-32:])
        assert (len(tail), tail[-3:], tail[-32:]) == (length, whole[:length][-3:], whole[:length][-32:])
    with pytest.raises(IndexError):
        tail[0]
