"""The whole fit, on the toy language: weights that it learns must find text that it has not seen."""

import dataclasses

import numpy as np
import pytest
import toy

from pasa.bench.fitting import training
from pasa.bench.fitting.examples import Rig, gather
from pasa.bench.fitting.words import Usage, WordList
from pasa.bench.stored import Distribution, Store, StoredText, Trace
from pasa.core.keys import Key
from pasa.schemes.layered.fitted import Fitted
from pasa.schemes.layered.lexicon import Lookup
from pasa.schemes.layered.reading import read
from pasa.schemes.layered.scheme import Layered
from pasa.schemes.layered.weights import fates

WORDS = WordList(
    ["", *toy.WORDS], np.random.default_rng(0).integers(-99, 99, (len(toy.WORDS) + 1, 4), np.int8)
)


@pytest.fixture(scope="module")
def gathered(tiny_model, tmp_path_factory):
    folder, texts, traces = tmp_path_factory.mktemp("fitting"), [], {}
    for seed in range(8):
        tokens = toy.sample_tokens(80, seed)
        steps = [Distribution(toy.word_ids(), toy.next_word(token)) for token in [0, *tokens[:-1]]]
        traces[str(seed)] = Trace(np.array(tokens), steps)
        rewrite = toy.tokenizer().decode(tokens[:40] + toy.sample_tokens(40, seed + 100))
        fixed = {
            "rig": "chat",
            "kind": "toy",
            "temperature": 1.0,
            "top_k": 0,
            "key": 0,
            "nonce": 0,
            "evidence": 0.0,
        }
        text = toy.tokenizer().decode(tokens)
        texts.append(
            StoredText(id=str(seed), steps=str(seed), tokens=80, text=text, paraphrase=rewrite, **fixed)
        )
    store = Store(folder / "toy.jsonl")
    store.write(texts, traces, {"chat": toy.semantic_map()})
    rig = Rig.load(store.map("chat"), str(tiny_model), folder / "replays", "cpu")
    return rig, *gather(store, {"chat": rig}, WORDS)


@pytest.mark.slow
@pytest.mark.parametrize("informed", [True, False])
def test_fitted_weights_find_new_text_unless_the_examples_held_no_mark(gathered, informed, monkeypatch):
    rig, lexicon, examples = gathered
    for name, value in {"_STEPS": 40, "_BATCH": 256, "_SAMPLE": 1000, "_RATE": 0.05}.items():
        monkeypatch.setattr(training, name, value)
    if not informed:  # the control: every clock is said to have lost
        lost = fates()[-1]
        examples = [dataclasses.replace(e, outcomes=np.tile(lost, (len(e.outcomes), 1))) for e in examples]
    fitted = Fitted.from_bytes(training.fit(lexicon, examples).to_bytes())
    scheme, key = Layered(rig.map), Key(bytes(32))
    tokens = np.array(toy.sample_tokens(100, marker=scheme.marker(key, 9)))
    [(_, masses)] = rig.surrogate.replay([tokens], scheme.groups)
    for forecast in (None, masses):
        reading = read(scheme, fitted, Lookup(fitted.lexicon, rig.map), tokens, forecast)
        assert (scheme.score(reading, key).log_p < -20) == informed


def test_the_lexicon_tells_words_that_rewriters_keep_from_those_that_they_bring():
    kept, dropped, brought = 1, 2, 3
    steps = np.array([kept]), np.array([dropped]), np.array([0.9])
    lexicon = WORDS.lexicon([Usage(*steps, np.array([kept, dropped]), np.array([kept, brought]))] * 20)
    from_original, survives = lexicon.statistics[:, 3], lexicon.statistics[:, 4]
    assert from_original[brought] < 0.1 < from_original[0] < 0.9 < from_original[kept]
    assert survives[dropped] < 0.1 < survives[0] < 0.9 < survives[kept]
    seen, unseen = lexicon.of_pairs(np.array([kept, dropped]), np.array([dropped, kept]))
    assert seen.all() and not unseen.any()
