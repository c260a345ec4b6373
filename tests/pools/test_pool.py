"""What an engine relies on, in each implementation. Steps are few, because the interpreter is slow."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from pools.driver import CPU, END, PROMPT, REFERENCE, Backend, Engine, key

from pasa.core.semantic_map import SemanticMap
from pasa.kernels import Cut, open_pool
from pasa.kernels.noise import prompt_nonce
from pasa.schemes.layered.scheme import Layered

# Two blocks of logits, of which the last 100 are padding. A few likely tokens make contexts come again.
SIZE, WIDTH = 4100, 4200
FRAGMENT, PADDING, COMMON = 7, 4150, 300
LIKELY = [FRAGMENT, PADDING, COMMON, 40]
MAP = SemanticMap(
    np.arange(SIZE) % 500, np.where(np.arange(SIZE) == COMMON, 0.5, 1e-5), np.arange(SIZE) == FRAGMENT
)
SCHEME = Layered(MAP, opening=0)


def model(previous):
    logits = np.random.default_rng(previous).normal(size=WIDTH).astype(np.float32)
    logits[LIKELY] = 8.5
    return logits


def alone(number, length, scheme=SCHEME, backend=CPU, **settings):
    engine = Engine(backend, scheme, model)
    engine.open(0, number, **settings)
    return engine.run([0], length)[0]


def test_answers_are_the_same_in_any_slot_and_order_and_beside_any_other(backend):
    engine = Engine(backend, SCHEME, model)
    first, second = engine.open(3, 1), engine.open(1, 2)
    engine.run([3, 1], 2)
    engine.run([1, 3], 3)
    third = engine.open(1, 3)
    engine.step([3, 1])
    engine.step([1])
    assert [first, second, third] == [alone(1, 4), alone(2, 3), alone(3, 2)]


def test_drafts_change_neither_the_text_nor_its_evidence(backend):
    plain = Engine(CPU, replace(SCHEME, segment=4), model)
    for slot in range(2):
        plain.open(slot, slot)
    texts = plain.run([0, 1], 6)
    engine = Engine(backend, plain.scheme, model)
    written = [engine.open(slot, slot) for slot in range(2)]
    # All right, beside one that goes wrong and then would be right. Then a placeholder, beside none at all.
    engine.step([0, 1], lambda slot, _: [texts[0][:3], [texts[1][0], 1, texts[1][2]]][slot])
    assert list(map(len, written)) == [4, 2]
    engine.step([1, 0], lambda slot, _: [[], [-1, texts[1][3]]][slot])
    engine.step([0, 1], lambda slot, _: [[], texts[1][3:5]][slot])
    assert written == texts
    assert engine.pool.evidence().tolist() == pytest.approx(plain.pool.evidence().tolist(), abs=1e-3)


def test_a_saved_state_can_be_returned_to_again_and_again(backend):
    engine = Engine(backend, SCHEME, model, slots=1)
    text = engine.open(0, 1)
    engine.run([0], 1)
    saved, kept = engine.pool.save(), list(text)
    for detour in (-1, 40):
        text.append(detour)
        engine.step([0])
        engine.pool.restore(saved)
        text[:] = kept
    assert (engine.run([0], 3), engine.pool.failures()) == ([alone(1, 3)], 0)


def test_a_saved_state_holds_only_what_steps_change():
    pool = CPU.pool(SCHEME, 1, WIDTH)
    first, second = pool.save(), pool.save()
    copied = {
        name for name, part in first.items() if isinstance(part, np.ndarray) and part is not second[name]
    }
    assert copied == {"_meaning", "_wording", "_evidence", "_failed"}


def test_rows_of_closed_slots_and_of_unfinished_prompts_are_left_alone(backend):
    engine = Engine(backend, SCHEME, model)
    cut = Cut(0.5, top_k=3, top_p=0.9, min_p=0.1)
    engine.open(0, cut=cut)
    engine.pool.close(0)
    engine.open(1, 1)
    engine.open(2, 2, text=[5, 6])
    engine.open(3, 3, cut=cut)
    rows = [(0, PROMPT - 1, 0, 0), (1, PROMPT - 2, 0, 0), (2, PROMPT, 0, 0), (3, PROMPT - 1, 0, 0)]
    logits = engine.marked([0, 1, 2, 3], rows)
    assert np.array_equal(logits[:3].numpy(), np.stack([model(0)] * 3))
    assert logits[3].isfinite().sum() == 1
    assert engine.run([1], 1) == [alone(1, 1)]


@pytest.mark.parametrize("fault", ["nan", "inf", "empty", "negative id"])
def test_a_failure_ends_its_own_answer_for_good_and_is_counted_once(backend, fault):
    def faulty(previous):
        logits = model(previous)
        if previous == 9:
            logits[slice(None) if fault == "empty" else -1] = -np.inf if fault == "empty" else float(fault)
        return logits

    engine = Engine(backend, SCHEME, faulty)
    broken, sound = engine.open(0, text=[-1 if fault == "negative id" else 9]), engine.open(1, 1)
    engine.step([0, 1])
    engine.step([0])
    assert (broken[1:], sound) == ([END, END], alone(1, 1))
    assert (engine.pool.failed().tolist(), engine.pool.failures()) == ([True, False, False, False], 1)
    engine.open(0, 2)
    assert engine.run([0], 1) == [alone(2, 1)]
    assert (engine.pool.failed().any(), engine.pool.failures()) == (False, 1)


def test_each_row_has_its_own_cut_key_and_lanes(backend):
    settings = [
        {"cut": Cut(3.0, top_k=30)},
        {"cut": Cut(0.6), "scheme": replace(SCHEME, lanes=8), "nonce": 13},
        {"cut": Cut(2.0, top_p=0.5), "key": key(99), "nonce": 2**63 - 1, "index": 4},
        {"cut": Cut(4.0, min_p=0.2), "nonce": torch.tensor(77, device=backend.device), "index": 2},
    ]
    engine = Engine(backend, SCHEME, model)
    for slot, each in enumerate(settings):
        engine.open(slot, slot, **each)
    engine.step([1])
    expected = [alone(slot, 2, each.pop("scheme", SCHEME), **each) for slot, each in enumerate(settings)]
    assert engine.run(range(4), 2) == expected


@pytest.mark.triton
@pytest.mark.parametrize("parameters", [{"opening": 3.0, "segment": 12}, {"context": 2, "lanes": 3}], ids=str)
def test_the_kernels_choose_the_tokens_that_the_cpu_does(gpu, parameters):
    scheme, length = replace(SCHEME, **parameters), 600 if gpu.device.type == "cuda" else 16
    engines = [Engine(backend, scheme, model) for backend in (CPU, gpu)]
    for engine in engines:
        engine.open(2, 5)
    expected, found = (engine.run([2], length)[0] for engine in engines)
    assert {FRAGMENT, PADDING, COMMON} < set(expected)
    assert found == expected
    assert engines[1].pool.evidence().tolist() == pytest.approx(engines[0].pool.evidence().tolist(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parameters", [{}, {"segment": 7}, {"context": 2}, {"context": 3, "lanes": 5}], ids=str
)
def test_the_same_clocks_win_as_in_the_reference_marker(parameters):
    """With one token under each clock and no context met twice, fresh noise decides only close races."""
    semantic_map = SemanticMap(np.arange(256), np.tile([1.0, 1e-9], 128), np.arange(256) % 3 == 0)
    scheme = Layered(semantic_map, opening=0, **parameters)

    def logits(previous):
        return np.random.default_rng(previous).normal(0, 0.3, 256).astype(np.float32)

    agreed = 0
    for number in range(20):
        engines = [Engine(backend, scheme, logits) for backend in (CPU, REFERENCE)]
        for engine in engines:
            engine.open(0, number)
        agreed += engines[0].run([0], 9) == engines[1].run([0], 9)
    assert agreed >= 14


def test_an_answer_that_is_taken_up_midway_goes_on_marked():
    scheme = replace(SCHEME, common=0)
    engine = Engine(CPU, scheme, lambda previous: np.zeros(WIDTH, np.float32))
    engine.open(0, 4, text=range(1000, 1700))
    tokens = np.array(engine.run([0], 740)[0][700:])
    assert scheme.score(scheme.read(tokens), key(4)).log_p < -30


def test_a_reference_pool_undoes_the_steps_of_a_position_that_comes_again():
    engine = Engine(REFERENCE, SCHEME, model)
    text = engine.open(0, 1)
    engine.run([0], 6)
    del text[2:]
    assert engine.run([0], 9) == [alone(1, 9, backend=REFERENCE)]


def test_a_seeded_nonce_follows_from_the_key_the_seed_and_the_prompt():
    def nonce(number=0, seed=1, prompt=(5, 6, 7)):
        return int(prompt_nonce(key(number), seed, torch.tensor(prompt, dtype=torch.int32)))

    assert nonce() == nonce()
    others = [nonce(1), nonce(seed=2), nonce(seed=-1), nonce(prompt=(5, 7, 6)), nonce(prompt=(5, 6, 7, 0))]
    assert len({nonce(), *others}) == 6
    assert len({nonce(prompt=(5, 64 * token)) % 64 for token in range(600)}) == 64


def test_a_gpu_whose_kernels_cannot_run_is_served_by_the_host_with_a_warning(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "pasa.kernels.gpu.check", None)
    engine = Engine(Backend(CPU.device, partial(open_pool, device=torch.device("cuda", 99))), SCHEME, model)
    engine.open(0, 1)
    assert engine.run([0], 3) == [alone(1, 3)]
    assert "marks on the host" in caplog.text


def test_a_slot_takes_under_a_megabyte(backend):
    """The map has as many clusters as a vocabulary of 150,000 gives."""
    layout = Layered(SemanticMap.of(np.arange(151_936) % 47_000))

    def held(slots):
        pool = backend.pool(layout, slots, 151_936)
        return sum(part.nbytes for part in vars(pool).values() if isinstance(part, np.ndarray | torch.Tensor))

    assert 500_000 < held(2) - held(1) < 1_000_000
