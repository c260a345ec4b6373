import numpy as np
import pytest
import toy

from pasa.bench.baselines import noise
from pasa.core.keys import Key

KEY = Key(bytes(32))


def test_both_detectors_share_one_marker(build):
    plain, weighted = (
        toy.sample_tokens(50, marker=build(name).marker(KEY, 1)) for name in ("gumbel", "gumbel-weighted")
    )
    assert plain == weighted


@pytest.mark.parametrize(("history", "keyed"), [([1, 2, 3, 4, 9, 2, 3, 4], True), ([1, 2, 3, 4] * 2, False)])
def test_only_a_repeated_context_of_four_is_sampled_plainly(history, keyed, build):
    markers = (build("gumbel").marker(KEY, nonce) for nonce in range(10))
    chosen = {marker.choose(history, toy.word_ids(), toy.next_word(0)) for marker in markers}
    assert (len(chosen) == 1) == keyed


def test_weighting_finds_more_in_edited_text(build, read):
    plain, weighted = build("gumbel"), build("gumbel-weighted")
    totals = np.zeros(2)
    for seed in range(5):
        key = Key(bytes([seed]) * 32)
        tokens = np.array(toy.sample_tokens(140, marker=plain.marker(key, seed)))
        tokens[::7] = toy.sample_tokens(20, seed)
        totals += [scheme.score(read(scheme, tokens), key).log_p for scheme in (plain, weighted)]
    assert totals[1] < 1.1 * totals[0] < 0


def test_a_tokens_noise_ignores_the_other_candidates():
    name, few = noise.name_of(np.array([1, 2])), np.array([999, 2, 501])
    every = noise.keyed_words(KEY, "test", name, np.arange(1000))
    assert noise.keyed_words(KEY, "test", name, few).tolist() == every[few].tolist()
    assert len(set(every.tolist())) == 1000
