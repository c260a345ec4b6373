import numpy as np
import pytest
import torch
import toy
from transformers import AutoModelForCausalLM, AutoTokenizer, Gemma2Config

from pasa.detection.surrogate import Surrogate
from pasa.errors import ModelError

pytestmark = pytest.mark.slow

GROUPS = toy.semantic_map("paper").clusters


def load(folder):
    return Surrogate(str(folder), toy.tokenizer(), "cpu", torch.float32)


@pytest.fixture(scope="module")
def surrogate(tiny_model):
    return load(tiny_model)


@pytest.fixture(scope="module")
def model(tiny_model):
    return AutoModelForCausalLM.from_pretrained(tiny_model).eval()


def tokens(length, seed=0):
    return np.array(toy.sample_tokens(length, seed), np.int64)


def replay(surrogate, texts, prompts=None):
    rows = {i: np.concatenate([np.zeros((0, 4)), *m]) for i, m in surrogate.replay(texts, GROUPS, prompts)}
    return [rows[index] for index in range(len(texts))]


@torch.no_grad()
def plain_masses(model, ids):
    """Row i is the law of the group after `ids[i]`."""
    probabilities = model(torch.tensor(ids)[None]).logits[0, :, : len(GROUPS)].softmax(-1).numpy()
    return probabilities @ np.eye(4)[GROUPS]


def test_each_row_of_a_mixed_batch_is_the_models_law_before_that_token(surrogate, model):
    texts = [tokens(length, length) for length in (120, 1, 30, 31)]
    for text, masses in zip(texts, replay(surrogate, texts), strict=True):
        assert masses == pytest.approx(plain_masses(model, [0, *text[:-1]]), abs=1e-4)


def test_reduced_precision_gives_nearly_the_same_rows(tiny_model, model):
    [masses] = replay(Surrogate(str(tiny_model), toy.tokenizer(), "cpu", torch.bfloat16), [tokens(120)])
    assert masses == pytest.approx(plain_masses(model, [0, *tokens(119)]), abs=0.05)


def test_an_empty_text_has_no_rows(surrogate):
    assert [len(masses) for masses in replay(surrogate, [tokens(0), tokens(1), tokens(0)])] == [0, 1, 0]


def test_a_prompt_informs_the_rows_and_gets_none(surrogate, model):
    prompt, text = tokens(10, 1), tokens(20)
    [masses] = replay(surrogate, [text], [prompt])
    assert masses == pytest.approx(plain_masses(model, [0, *prompt, *text[:-1]])[10:], abs=1e-4)


@pytest.mark.parametrize("length", [320, 321, 700])
def test_text_past_the_context_is_read_in_full(surrogate, model, length):
    text = tokens(length)
    [masses], [prompted] = replay(surrogate, [text]), replay(surrogate, [text], [tokens(500, 1)])
    assert len(masses) == len(prompted) == length
    assert masses[:320] == pytest.approx(plain_masses(model, [0, *text[:319]]), abs=1e-4)
    if length > 600:
        assert masses[320:600] == pytest.approx(plain_masses(model, text[279:599].tolist())[40:], abs=1e-4)


def test_a_model_that_caps_its_logits_is_replayed_with_the_cap(tiny_model, tmp_path):
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "head_dim": 8}
    heads = {"num_attention_heads": 2, "num_key_value_heads": 2}
    config = Gemma2Config(
        vocab_size=len(GROUPS), final_logit_softcapping=2.0, initializer_range=1.0, **sizes, **heads
    )
    model = AutoModelForCausalLM.from_config(config).eval()
    model.save_pretrained(tmp_path)
    AutoTokenizer.from_pretrained(tiny_model).save_pretrained(tmp_path)
    [masses] = replay(load(tmp_path), [tokens(12)])
    assert masses == pytest.approx(plain_masses(model, [0, *tokens(11)]), abs=1e-4)


def test_nan_logits_raise(tiny_model, tmp_path):
    model = AutoModelForCausalLM.from_pretrained(tiny_model)
    model.lm_head.weight.data[7] = torch.nan
    model.save_pretrained(tmp_path)
    AutoTokenizer.from_pretrained(tiny_model).save_pretrained(tmp_path)
    with pytest.raises(ModelError, match="NaN"):
        replay(load(tmp_path), [tokens(5)])
