"""From a stored profile's tokenizer to the visible answer of a model that repeats its reasoning."""

import numpy as np
import pytest
import torch
import toy
from engines.support import fix_key
from transformers import AutoModelForCausalLM

from pasa import Detector, Profile, Watermark
from pasa.profiles import storage
from pasa.profiles.reasoning import reasoning_ends
from pasa.schemes import complete_parameters

ENDS = "</think> </seed:think> </ifm|think_fast> </think:6f> [/THINK] <|END_THINKING|> <channel|> <|end|>"
OTHERS = "<think> [THINK] <|channel> <|channel|> <|im_end|> <|endoftext|> </tool_call> </thinker>"


def test_only_tokens_that_end_reasoning_are_taken():
    tokenizer = toy.tokenizer()
    assert not reasoning_ends(tokenizer)
    tokenizer.add_tokens([*ENDS.split()[:4], *OTHERS.split()])
    tokenizer.add_special_tokens(ENDS.split()[4:])
    assert reasoning_ends(tokenizer) == set(map(tokenizer.token_to_id, ENDS.split()))


def make_profile(folder, model, end):
    """The added token takes the first id that the tiny model has as padding."""
    tokenizer, plain = toy.tokenizer(), toy.semantic_map()
    tokenizer.add_tokens([end])
    parts = (np.append(part, part[0]) for part in (plain.clusters, plain.frequency, plain.fragment))
    parameters = complete_parameters("layered", {"common": 1})
    settings = {"scheme": "layered", "parameters": parameters, "model": str(model), "surrogate": None}
    storage.write(folder, settings, tokenizer, type(plain)(*parts))
    return Profile.load(fix_key(folder))


@pytest.mark.slow
@pytest.mark.parametrize(("end", "fresh"), [("</think>", True), ("</unknown>", False)])
def test_the_answer_has_the_clocks_that_reasoning_spent(tmp_path, tiny_model, end, fresh):
    """Reasoning uses up a set of words, and the answer may use no others."""
    profile = make_profile(tmp_path / "profile", tiny_model, end)
    assert "reasoning_ends" not in (tmp_path / "profile/profile.json").read_text()
    words, closing = toy.word_ids()[:250].tolist(), profile.tokenizer.token_to_id(end)

    def allowed(_, so_far):
        written = so_far[1:].tolist()
        if len(written) < len(words):
            return sorted(set(words) - set(written))
        return [closing] if len(written) == len(words) else sorted(set(words) - set(written[len(words) :]))

    torch.manual_seed(0)
    output = AutoModelForCausalLM.from_pretrained(tiny_model).generate(
        torch.tensor([words[:1]]),
        watermarking_config=Watermark(profile),
        prefix_allowed_tokens_fn=allowed,
        **{"do_sample": True, "top_k": 0, "temperature": 5.0, "max_new_tokens": 301, "pad_token_id": 0},
    )
    answer = profile.tokenizer.decode(output[0, -50:].tolist())
    assert Detector(profile).detect(answer).marked == fresh
