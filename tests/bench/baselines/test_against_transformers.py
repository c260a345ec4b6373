"""Given the same keyed bits, our KGW and SynthID give the distributions that transformers' processors do."""

import numpy as np
import pytest
import torch
from transformers import SynthIDTextWatermarkLogitsProcessor, WatermarkLogitsProcessor

from pasa.bench.baselines import noise
from pasa.bench.baselines.greenlist import GreenList
from pasa.bench.baselines.stepping import Step
from pasa.bench.baselines.synthid import SynthID
from pasa.core.keys import Key

pytestmark = pytest.mark.slow

SIZE = 500
HISTORY = [11, 12, 13, 14, 15, 11, 12, 13, 14, 16, 17]
LOGITS = torch.randn(1, SIZE, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) * 3


class Shown(Step):
    """A step that returns its distribution in place of a draw from it."""

    def unmarked(self):
        return self.probabilities

    def sample(self, weights):
        return weights / weights.sum()


def agrees(scheme, history, words, theirs, monkeypatch):
    monkeypatch.setattr(noise, "keyed_words", lambda *_: words.astype(np.uint32))
    ours = scheme.rule(Shown(Key(bytes(32)), 0, 0, history, np.arange(SIZE), LOGITS.softmax(-1)[0].numpy()))
    return np.allclose(ours, theirs.softmax(-1)[0].numpy(), rtol=1e-6, atol=1e-12)


def synthid_processor():
    return SynthIDTextWatermarkLogitsProcessor(5, list(range(100, 130)), 2**16, 0, 64, torch.device("cpu"))


@pytest.mark.parametrize(("bias", "same"), [(2.0, True), (1.9, False)])
def test_kgw(bias, same, monkeypatch):
    processor = WatermarkLogitsProcessor(SIZE, "cpu", greenlist_ratio=0.5, bias=2.0)
    theirs = processor(torch.tensor([HISTORY]), LOGITS)
    words = np.where((theirs != LOGITS)[0], 0, 2**32 - 1)
    assert agrees(GreenList(bias=bias), HISTORY, words, theirs, monkeypatch) == same


@pytest.mark.parametrize(
    ("options", "wrong_steps"), [({}, []), ({"context": 5}, [9]), ({"layers": 29}, [*range(9), 10])]
)
def test_synthid_step_by_step_with_a_repeated_context(options, wrong_steps, monkeypatch):
    processor, wrong = synthid_processor(), []
    for position in range(len(HISTORY)):
        history = HISTORY[:position]
        theirs = processor(torch.tensor([[1, *history]]), LOGITS)
        ngrams = torch.tensor([[0, 0, 0, 0, *history, token][-5:] for token in range(SIZE)])
        words = processor.compute_g_values(ngrams)[:, 0].numpy() @ (1 << np.arange(30))
        if not agrees(SynthID(**options), history, words, theirs, monkeypatch):
            wrong.append(position)
    assert wrong == wrong_steps


def test_synthid_scores_the_same_positions():
    kept = synthid_processor().compute_context_repetition_mask(torch.tensor([HISTORY]))[0]
    positions = SynthID().read(np.array(HISTORY)).positions.tolist()
    assert positions == [0, 1, 2, 3, *(np.flatnonzero(kept) + 4)]
    assert 9 not in positions
