"""A whole `vllm serve` on Model Runner V2 with pasa's kernels, under the interpreter, on a tiny model."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import toy
from engines.support import need, serving

from pasa import Profile

pytestmark = pytest.mark.heavy
HERE = Path(__file__).parent
TOKENS = 24


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds a random Llama, whose likeliest token is often the one sampled, and its profile."""
    need("vllm")
    from transformers import LlamaConfig, LlamaForCausalLM, PreTrainedTokenizerFast

    folder = tmp_path_factory.mktemp("v2")
    tokenizer = PreTrainedTokenizerFast(tokenizer_object=toy.tokenizer(), eos_token=toy.END)
    sizes = {"hidden_size": 64, "intermediate_size": 64, "num_hidden_layers": 1, "num_attention_heads": 2}
    torch.manual_seed(0)
    config = LlamaConfig(
        vocab_size=len(tokenizer) + 7, **sizes, initializer_range=0.45, bos_token_id=0, eos_token_id=0
    )
    LlamaForCausalLM(config).save_pretrained(folder / "model")
    tokenizer.save_pretrained(folder / "model")
    toy.make_profile(folder / "profile", opening=0)
    return folder


def serve(folder, *more):
    options = (
        "--enforce-eager --dtype float32 --max-model-len 96 --max-num-seqs 2 --max-num-batched-tokens 32"
    )
    options += " --served-model-name tiny --logits-processors pasa.engines.vllm:Watermark"
    path = [HERE / "interpreted", HERE.parent, *filter(None, [os.environ.get("PYTHONPATH")])]
    return serving(
        [Path(sys.executable).with_name("vllm"), "serve", folder / "model", *options.split(), *more],
        folder,
        PASA_PROFILE=str(folder / "profile"),
        PYTHONPATH=os.pathsep.join(map(str, path)),
        TRITON_INTERPRET="1",
        VLLM_USE_V2_MODEL_RUNNER="1",
    )


def answers(server, **extra):
    """The second prompt is read in two chunks."""
    prompts = [toy.word_ids()[:5].tolist(), toy.word_ids()[:40].tolist()]
    reply = server.client.with_options(timeout=1800).completions.create(
        model="tiny",
        prompt=prompts,
        max_tokens=TOKENS,
        seed=1,
        top_p=0.99,
        extra_body={"return_token_ids": True, "ignore_eos": True, **extra},
    )
    return [choice.token_ids for choice in reply.choices]


def test_answers_are_marked_and_speculation_changes_no_token(folder):
    profile = Profile.load(folder / "profile")
    with serve(folder) as server:
        plain = answers(server)
        assert server.counted("unscreened") + server.counted("unscreened", "greedy") + server.counted() == 0
    for tokens in plain:
        reading = profile.scheme.read(np.array(tokens))
        assert profile.scheme.score(reading, profile.key).log_p < np.log(0.01)

    drafter = f'{{"method": "draft_model", "model": "{folder / "model"}", "num_speculative_tokens": 3}}'
    with serve(folder, "--speculative-config", drafter) as server:
        assert answers(server) == plain
        accepted = re.search(
            r"^vllm:spec_decode_num_accepted_tokens_total\S* (\S+)", server.get("/metrics"), re.M
        )
        assert float(accepted[1]) > 0
