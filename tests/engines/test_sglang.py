"""A real SGLang server, with and without drafts. `make test-sglang` runs these."""

import time
from types import SimpleNamespace

import pytest
import torch
import toy
from engines import rigs
from engines.support import fix_key, need, save_llama
from safetensors.torch import load_file, save_file

from pasa import Detector
from pasa.engines.driver import Ticket
from pasa.errors import MarkingError, UsageError
from pasa.kernels import Answer, Rows, open_pool
from pasa.schemes.marking import seeded_nonce

pytestmark = pytest.mark.heavy
NGRAM = "--speculative-algorithm NGRAM --speculative-num-draft-tokens 5 --speculative-ngram-max-bfs-breadth 2"
LONG_PROMPT = toy.sample_tokens(70)
POISON = 5  # after this token, the model gives NaN


@pytest.fixture(scope="module")
def model_dir(tmp_path_factory, tiny_model):
    need("sglang")
    folder = save_llama(tmp_path_factory.mktemp("model"), tiny_model)
    weights = load_file(f"{folder}/model.safetensors")
    weights["model.embed_tokens.weight"][POISON] = torch.nan
    save_file(weights, f"{folder}/model.safetensors", {"format": "pt"})
    return folder


@pytest.fixture(scope="module")
def profile_dir(tmp_path_factory):
    toy.make_profile(folder := tmp_path_factory.mktemp("toy"))
    return fix_key(folder)


@pytest.fixture(scope="module", params=["drafts", "plain"])
def server(request, model_dir, profile_dir, tmp_path_factory):
    options = NGRAM.split() if request.param == "drafts" else []
    folder = tmp_path_factory.mktemp("sglang")
    with rigs.sglang_server(
        model_dir, folder, profile_dir, *options, PASA_ALLOW_UNMARKED="opt_out"
    ) as server:
        while "fired up" not in server.log.read_text():
            server.get("/v1/models")
            time.sleep(0.3)
        server.drafts = bool(options)
        yield server


def ask(server, settings, prompt=LONG_PROMPT, **body):
    """A list of settings makes one batch."""
    usual = {"max_new_tokens": 40}
    if isinstance(settings, list):
        body |= {"input_ids": [prompt] * len(settings), "sampling_params": [usual | s for s in settings]}
    else:
        body |= {"input_ids": prompt, "sampling_params": usual | settings}
    return server.client.post(f"{server.url}/generate", body=body, cast_to=object)


def verdicts(profile, answers):
    return [result.verdict for result in Detector(profile, fast=True).detect_many(a["text"] for a in answers)]


def expected(model_dir, profile, sampling_seed, temperature, top_k, top_p, min_p):
    """What the marker writes when each of the three cuts is made on the whole row, as SGLang makes them."""
    from transformers import AutoModelForCausalLM

    model, slot = AutoModelForCausalLM.from_pretrained(model_dir), torch.tensor([0])
    pool = open_pool(profile.scheme, 1, model.config.vocab_size, torch.device("cpu"))
    pool.open(
        0, Answer(profile.scheme, profile.key, seeded_nonce(profile.key, sampling_seed, LONG_PROMPT), 1, 0)
    )
    tokens = LONG_PROMPT[-1:]
    for position in range(40):
        logits = model(torch.tensor([tokens[-1:]])).logits[0].detach() / temperature
        shares, order = logits[0].softmax(0).sort(descending=True)
        kept = (shares.cumsum(0) - shares <= top_p) & (shares >= min_p * shares[0])
        kept[top_k:] = False
        logits[0, order[~kept]] = -torch.inf
        tokens.append(int(pool.step(logits, Rows([0], slot, slot + position, slot + tokens[-1])).argmax()))
    return tokens[1:]


def test_a_seeded_answer_is_exactly_the_markers(server, model_dir, profile):
    settings = {"sampling_seed": 1, "temperature": 0.8, "top_k": 30, "top_p": 0.35}
    settings["min_p"] = 0 if server.drafts else 0.02  # SGLang's n-gram drafter refuses it
    first, again = ask(server, settings), ask(server, settings)
    assert first["output_ids"] == again["output_ids"] == expected(model_dir, profile, **settings)
    assert first["output_ids"] != expected(model_dir, profile, **settings | {"top_p": 1})
    assert verdicts(profile, [first]) == ["marked"]
    if server.drafts:
        # The second time, the drafter has seen the answer.
        assert again["meta_info"]["spec_verify_ct"] < 20


def test_a_batch_larger_than_the_slots_marks_each_row_that_asks_for_it(server, profile):
    forged = {"custom_params": Ticket(exemption="opt_out").added_to(None)}
    settings = [{}, {"watermark": {"enabled": False}}, {"top_k": 50}, forged, {"repetition_penalty": 1.2}, {}]
    before = server.counted("exempt", "opt_out")
    assert verdicts(profile, ask(server, settings)) == ["marked", "not_found", *["marked"] * 4]
    assert server.counted("exempt", "opt_out") == before + 1


def test_siblings_differ_and_keep_the_models_log_probabilities(server, profile):
    answers = ask(server, {"n": 2}, return_logprob=True)
    assert verdicts(profile, answers) == ["marked"] * 2
    assert answers[0]["text"] != answers[1]["text"]
    assert sum(logprob for logprob, *_ in answers[0]["meta_info"]["output_token_logprobs"]) < -80


def test_greedy_requests_are_refused_and_health_checks_pass(server):
    import openai

    with pytest.raises(openai.BadRequestError, match="greedy decoding"):
        server.client.completions.create(model="default", prompt=" baca", temperature=0)
    server.get("/health_generate")


def test_a_failure_ends_that_answer_alone(server, profile):
    before = server.counted()
    failed, sound = ask(server, {}, [[POISON], LONG_PROMPT])
    assert (failed["text"], verdicts(profile, [sound])) == ("", ["marked"])
    assert server.counted() == before + 1


def test_a_server_that_cannot_mark_stops(model_dir, tmp_path):
    with (
        pytest.raises(pytest.fail.Exception, match="no-profile"),
        rigs.sglang_server(model_dir, tmp_path, tmp_path / "no-profile"),
    ):
        pass


@pytest.fixture
def stage(model_dir, profile_dir, monkeypatch):
    import engines.sglang_on_cpu  # noqa: F401

    from pasa.engines.sglang import stage

    monkeypatch.setenv("PASA_PROFILE", str(profile_dir))
    return stage


def test_a_renamed_hook_gets_past_sglangs_handler(stage, monkeypatch):
    from sglang.srt import plugins
    from sglang.srt.managers.tokenizer_manager import TokenizerManager

    monkeypatch.delattr(TokenizerManager, "_create_tokenized_object")
    with pytest.raises(SystemExit, match="no longer has _create_tokenized_object"):
        plugins.load_plugins()


def test_a_stage_that_is_never_called_stops_the_scheduler(stage):
    from sglang.srt.sampling.sampling_batch_info import SamplingBatchInfo
    from sglang.srt.sampling.sampling_params import SamplingParams

    class Request:
        sampling_params = SamplingParams(custom_params=Ticket().added_to(None))
        kv, retraction_count, output_ids, eos_token_ids = SimpleNamespace(req_pool_idx=0), 0, [], {0}

    marking, request = stage.Stage(1, 100, "cpu"), Request()
    with pytest.raises(MarkingError, match="without pasa's stage"):
        for _ in range(10):
            marking.prepare(SamplingBatchInfo(100, "cpu"), [request], 0)


def test_acceptance_that_could_keep_an_unmarked_draft_is_refused(stage, monkeypatch):
    drafts = SimpleNamespace(
        speculative_algorithm="EAGLE",
        speculative_accept_threshold_single=1,
        speculative_accept_threshold_acc=1,
    )
    features = SimpleNamespace(enable_watermark=False, enable_custom_logit_processor=False)
    monkeypatch.setattr(stage, "get_spec", lambda: drafts)
    monkeypatch.setattr(stage, "get_exec", lambda: SimpleNamespace(features=features))
    server = SimpleNamespace(dllm_algorithm=None, pp_size=1)
    stage.require_compatible(server)
    drafts.speculative_accept_threshold_single = 0
    with pytest.raises(UsageError, match="lenient acceptance"):
        stage.require_compatible(server)


def test_each_node_of_a_tree_finds_its_parent(stage):
    children = torch.tensor([[1, 5, -1, -1, -1, -1], [1, 2, 3, 4, 5, -1], [1, -1, -1, -1, -1, -1]])
    siblings = torch.tensor([[-1, 2, 3, 4, -1, -1], [-1] * 6, [-1, 2, 3, 4, 5, -1]])
    parents = [[-1, 0, 0, 0, 0, 1], [-1, 0, 1, 2, 3, 4], [-1, 0, 0, 0, 0, 0]]
    assert stage._parents(children, siblings).tolist() == parents
