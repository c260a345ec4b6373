"""The state of each answer under both of vLLM's model runners, with stand-ins for vLLM's own records."""

import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import toy
from engines.support import counted

from pasa.engines import metrics
from pasa.engines import worker as worker_module
from pasa.engines.driver import Ticket
from pasa.engines.policy import Policy, RefusedError
from pasa.engines.vllm.admission import admit, ticket_of
from pasa.engines.vllm.runner_v1 import BatchRows
from pasa.engines.vllm.runner_v2 import SlotRows
from pasa.engines.vllm.worker import VllmWorker
from pasa.kernels import open_pool
from pasa.profiles import keyring
from pasa.profiles.live import LiveProfile

END, PROMPT, SLOTS = 0, [7, 8, 9], 4
SWAP, MOVE = SimpleNamespace(name="SWAP"), SimpleNamespace(name="UNIDIRECTIONAL")


def unscreened(**settings):
    defaults = {"temperature": 1.0, "top_k": 0, "top_p": 1.0, "min_p": 0.0, "max_tokens": 5000}
    unset = dict.fromkeys(["seed", "watermarking", "extra_args", "logprobs"])
    return SimpleNamespace(**{**defaults, **unset, "detokenize": True, "eos_token_id": END, **settings})


def request(**settings):
    admit(params := unscreened(**settings), Policy(frozenset({"opt_out"})))
    return params


def next_logits(histories):
    logits = np.full((len(histories), toy.word_ids().max() + 1), -np.inf, np.float32)
    for row, history in zip(logits, histories, strict=True):
        row[toy.word_ids()] = np.log(toy.next_word(max(history[-1], 0) if history else 0))
    return torch.from_numpy(logits)


def alone(profile, seed, length, prompt=PROMPT):
    runner, tokens = V1(profile), []
    runner.change(added=[(0, request(seed=seed), tokens)], prompt=prompt)
    runner.run([tokens], length)
    return tokens


def log_p(profile, tokens, key=None):
    return profile.scheme.score(profile.scheme.read(np.array(tokens)), key or profile.key).log_p


class Runner:
    """`opened` holds every answer that the pool was given."""

    def __init__(self, profile, slots, speaks):
        self.pool, self.opened = open_pool(profile.scheme, slots, 1, torch.device("cpu")), []
        start = self.pool.open
        self.pool.open = lambda slot, answer: self.opened.append(answer) or start(slot, answer)
        self.worker = VllmWorker(LiveProfile(profile), self.pool, END, speaks)


class V1(Runner):
    def __init__(self, profile, speaks=True):
        super().__init__(profile, SLOTS + 1, speaks)
        self.rows = BatchRows(self.worker, SLOTS)

    def change(self, removed=(), added=(), moved=(), prompt=PROMPT):
        added = [(row, params, prompt, tokens) for row, params, tokens in added]
        self.rows.update(SimpleNamespace(removed=removed, added=added, moved=moved))

    def run(self, batch, steps):
        for _ in range(steps):
            logits = self.rows.apply(next_logits(batch))
            for tokens, row in zip(batch, logits, strict=True):
                tokens.append(int(row.argmax()))
        return logits


class V2(Runner):
    def __init__(self, profile):
        super().__init__(profile, SLOTS, True)
        self.outputs, self.prefill = {}, np.zeros(SLOTS, np.int32)
        states = SimpleNamespace(
            all_token_ids=SimpleNamespace(gpu=torch.tensor([PROMPT + [-1] * 5] * SLOTS, dtype=torch.int32)),
            prompt_len=SimpleNamespace(np=np.full(SLOTS, len(PROMPT), np.int32)),
            prefill_len=SimpleNamespace(np=self.prefill),
        )
        self.rows = SlotRows(self.worker, states, drafts=0)

    def add(self, slot, params, output):
        self.outputs[slot], self.prefill[slot] = output, len(PROMPT + output)
        return self.rows.add(slot, params)

    def apply(self, slots, last):
        context = SimpleNamespace(
            idx_mapping_np=np.array(slots),
            expanded_idx_mapping=torch.tensor(slots),
            expanded_local_pos=torch.zeros(len(slots), dtype=torch.int32),
            pos=torch.tensor(last),
            input_ids=torch.tensor(
                [(PROMPT + self.outputs[s])[at] for s, at in zip(slots, last, strict=True)]
            ),
        )
        return self.rows.apply(next_logits([self.outputs[slot] for slot in slots]), context)

    def run(self, slots, steps):
        for _ in range(steps):
            last = [len(PROMPT + self.outputs[slot]) - 1 for slot in slots]
            for slot, row in zip(slots, self.apply(slots, last), strict=True):
                self.outputs[slot].append(int(row.argmax()))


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


def test_v1_gives_away_the_slots_of_ended_answers_and_one_that_returns_is_still_marked(profile):
    runner, params, tokens = V1(profile), request(), []
    runner.change(added=[(0, params, tokens)])
    runner.run([tokens], 3)
    for seed in range(2 * SLOTS):
        runner.change(added=[(0, request(seed=seed), other := [])])
        runner.run([other], 2)
        assert other == alone(profile, seed, 2)
    runner.change(added=[(1, params, tokens)])
    runner.run([other, tokens], 40)
    assert other == alone(profile, seed, 42)
    assert log_p(profile, tokens[3:]) < -30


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
    old.change(added=[(0, request(), tokens), (1, request(), beside := [])])
    old.run([tokens, beside], 3)
    old.change(added=[(0, request(watermarking=False), [])])
    assert old.run([[], beside], 1).isfinite().sum(1).tolist() == [len(toy.WORDS), 1]
    assert new.add(0, request(), [])
    new.run([0], 1)
    assert not new.add(0, request(watermarking=False), [])
    assert new.apply([0], [2]).isfinite().sum() == len(toy.WORDS)


def test_siblings_and_restarts_never_share_a_lane(profile):
    runner, siblings, resumed = V2(profile), request(), []
    runner.add(0, siblings, [])
    runner.add(1, siblings, [])
    runner.add(2, seeded := request(seed=9), resumed)
    runner.run([0, 1, 2], 5)
    runner.add(3, seeded, resumed)
    assert runner.apply([3], [len(PROMPT) + 2]).isfinite().sum() > 1, "the answer so far is being read again"
    runner.run([3], 40)
    first, second, before, after = ((int(answer.nonce) + answer.index) % 64 for answer in runner.opened)
    assert (first != second, before != after) == (True, True)
    assert log_p(profile, resumed[5:]) < -30


def test_seeded_siblings_follow_their_own_seeds(profile):
    runner, parent, answers = V1(profile), request(seed=3), [[], []]
    children = [SimpleNamespace(**{**vars(parent), "seed": 3 + n}) for n in range(2)]
    runner.change(added=[(n, children[n], answers[n]) for n in range(2)])
    runner.run(answers, 10)
    assert alone(profile, 3, 10) == answers[0] != answers[1] == alone(profile, 4, 10)


def test_one_seed_for_all_requests_spreads_them_over_the_lanes(profile):
    runner = V1(profile)
    for prompt in range(40):
        runner.change(added=[(0, request(seed=42), [])], prompt=[5, prompt])
        runner.run([[]], 1)
    assert len({(int(answer.nonce) + answer.index) % 64 for answer in runner.opened}) > 15


def test_chunks_of_a_prompt_spare_the_seed_and_chunks_of_a_resumed_answer_spare_the_mark(profile):
    runner, tokens = V1(profile), []
    runner.change(added=[(0, request(seed=1), tokens)])
    runner.rows.apply(next_logits([[300]]))
    runner.run([tokens], 10)
    assert tokens == alone(profile, 1, 10)
    runner.rows.apply(next_logits([[300]]))
    runner.run([tokens], 30)
    assert log_p(profile, tokens[10:]) < -30


@pytest.mark.parametrize("make", [request, unscreened])
def test_tensor_parallel_ranks_agree_on_an_unseeded_request_and_count_it_once(profile, make):
    params, answers, before = make(), [[], []], counted("unscreened")
    for rank, tokens in enumerate(answers):
        runner = V1(profile, speaks=rank == 0)
        runner.change(added=[(0, params, tokens)])
        runner.run([tokens], 30)
    assert answers[0] == answers[1]
    assert log_p(profile, answers[0]) < -20
    assert counted("unscreened") - before == (make is unscreened)


def test_a_request_that_skipped_the_api_server_is_counted_and_logged_but_a_warm_up_is_not(profile, caplog):
    runner, before = V2(profile), (counted("unscreened"), counted("unscreened", "greedy"), counted())

    def compile_or_warm_up_model():
        runner.add(0, unscreened(), [-1])
        runner.add(1, unscreened(temperature=0), [])
        runner.run([0], 1)

    compile_or_warm_up_model()
    assert (caplog.text, runner.pool.failures()) == ("", 1)
    assert runner.add(0, unscreened(extra_args={"pasa": "no ticket"}), [])
    assert not runner.add(1, unscreened(temperature=0), [])
    runner.run([0], 1)
    after = (counted("unscreened"), counted("unscreened", "greedy"), counted())
    assert np.subtract(after, before).tolist() == [1, 1, 0]
    assert "is marked" in caplog.text
    assert "NOT marked" in caplog.text


def test_a_failure_ends_its_own_answer_and_is_reported(profile, caplog):
    runner, before = V1(profile), counted()
    broken, sound = [5, -1], []
    runner.change(added=[(0, request(eos_token_id=None), broken), (1, request(seed=1), sound)])
    runner.run([broken, sound], 3)
    assert broken[2:] == [END] * 3
    assert sound == alone(profile, 1, 3)
    assert counted() == before + 1
    assert "pasa ended an answer that it could not mark" in caplog.text


def test_a_failure_that_reaches_the_host_after_the_last_step_is_still_counted(profile, monkeypatch):
    monkeypatch.setattr(worker_module, "_SECONDS_BETWEEN_LOOKS", 0.01)
    runner, before = V2(profile), counted()
    runner.add(0, request(), [])
    runner.pool.failures = lambda: 1
    for _ in range(3000):
        if counted() > before:
            break
        time.sleep(0.01)
    assert counted() == before + 1


def test_a_workers_counts_reach_the_api_server():
    before = counted(), counted("unscreened")
    script = f"""
from pasa.engines import metrics
metrics.count_request("unscreened", "")
metrics.relay.join({metrics.relay.offer()})
metrics.count_failure()
metrics.count_failure()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    for _ in range(2):
        assert (counted(), counted("unscreened")) == (before[0] + 2, before[1] + 1)


def test_a_new_key_is_taken_up_by_new_answers_alone(profile, profile_dir, monkeypatch):
    monkeypatch.setenv("PASA_PROFILE", str(profile_dir))
    runner, (early, late) = V2(profile), ([], [])
    runner.add(0, request(), early)
    runner.run([0], 2)
    new_key = keyring.rotate(profile.keyring_path)
    runner.add(1, request(), late)
    runner.run([0, 1], 40)
    assert log_p(profile, early[2:]) < -30 < log_p(profile, late)
    assert log_p(profile, late, new_key) < -30


def test_a_key_that_this_worker_lacks_gives_way_to_one_that_it_has(profile, caplog):
    runner, params, tokens = V2(profile), request(), []
    params.extra_args = replace(ticket_of(params), key_id="0" * 16).added_to(None)
    runner.add(0, params, tokens)
    runner.run([0], 40)
    assert log_p(profile, tokens) < -30
    assert f"key {profile.key_id} instead" in caplog.text


def test_a_caller_cannot_write_a_ticket():
    assert ticket_of(request(extra_args=Ticket(exemption="opt_out").added_to(None))).exemption is None
    assert ticket_of(request()).nonce != ticket_of(request()).nonce


@pytest.mark.parametrize("scores", [{"logprobs": 4}, {"logprob_token_ids": [5, 6]}])
def test_a_beam_step_is_not_taken_for_an_opt_out(scores):
    with pytest.raises(RefusedError, match="beam search"):
        request(watermarking=False, max_tokens=1, detokenize=False, **scores)
