import copy
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
import toy
from scipy.stats import chisquare
from transformers import AutoModelForCausalLM, AutoTokenizer, GenerationConfig

from pasa import Detector, Watermark
from pasa.core.keys import Key
from pasa.engines.transformers import MarkingProcessor
from pasa.engines.transformers.processor import PoolProcessor
from pasa.errors import MarkingError, ModelError, UsageError
from pasa.kernels import Answer
from pasa.kernels.host import HostPool

KEY = Key(bytes(range(32)))
PROMPT = torch.tensor([toy.sample_tokens(8)])


@pytest.fixture(scope="module")
def model(tiny_model):
    return AutoModelForCausalLM.from_pretrained(tiny_model).eval()


@pytest.fixture(scope="module")
def profiles(tmp_path_factory):
    made = {name: toy.make_profile(tmp_path_factory.mktemp(name), name) for name in ("layered", "paper")}
    return {name: replace(profile, keys=(KEY,)) for name, profile in made.items()}


@pytest.fixture(scope="module")
def profile(profiles):
    return profiles["layered"]


@pytest.fixture(scope="module")
def watermark(profile):
    return Watermark(profile)


@pytest.fixture
def opened(monkeypatch):
    """Every answer that is started in a pool."""
    answers, plain = [], HostPool.open
    monkeypatch.setattr(HostPool, "open", lambda *call: [answers.append(call[-1]), plain(*call)])
    return answers


def lane(answer):
    return (answer.nonce + answer.index) % answer.scheme.lanes


def generate(model, watermark, prompt=PROMPT, seed=0, **settings):
    torch.manual_seed(seed)
    settings = {"do_sample": True, "top_k": 0, "max_new_tokens": 60, "pad_token_id": 0, **settings}
    return model.generate(prompt, watermarking_config=watermark, **settings)[:, prompt.shape[1] :].tolist()


def verdicts(profile, rows):
    texts = profile.tokenizer.decode_batch(rows)
    return [result.verdict for result in Detector(profile, fast=True).detect_many(texts)]


def test_one_argument_marks_and_detection_needs_no_prompt(model, profile, watermark):
    rows = generate(model, watermark) + generate(model, None)
    assert verdicts(profile, rows) == ["marked", "not_found"]


@pytest.mark.parametrize("scheme", ["layered", "paper"])
def test_over_keys_tokens_follow_the_distribution_after_temperature_and_top_k(
    model, profiles, scheme, monkeypatch
):
    unmarked_opening = {"opening": 0} if scheme == "layered" else {"window": 1}
    sampler = replace(profiles[scheme].scheme, **unmarked_opening)

    def with_a_key_for_each_row(scheme, key, nonce, length, end, row):
        return Answer(sampler, Key(row.to_bytes(32, "little")), nonce, length, end, row)

    monkeypatch.setattr("pasa.engines.transformers.watermark.Answer", with_a_key_for_each_row)
    logits = 3 * torch.randn(model.config.vocab_size, generator=torch.Generator().manual_seed(0))
    settings = {"logits_processor": [lambda ids, scores: logits.expand_as(scores)], "max_new_tokens": 2}
    rows = generate(
        model,
        Watermark(profiles[scheme]),
        PROMPT[:, :1].expand(400, 1),
        temperature=0.5,
        top_k=4,
        **settings,
    )
    top = logits.double().topk(4)
    counts = np.bincount(np.array(rows)[:, 1], minlength=len(logits))[top.indices]
    assert counts.sum() == 400
    assert chisquare(counts, 400 * (top.values / 0.5).softmax(0).numpy()).pvalue > 0.01
    assert chisquare(counts, 400 * top.values.softmax(0).numpy()).pvalue < 1e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"do_sample": False}, "greedy"),
        ({"top_k": 1}, "top_k=1"),
        ({"num_beams": 2}, "beam search"),
        ({"temperature": 1e-4}, "greedy"),
        ({"top_p": 1e-3}, "top_p"),
        ({"min_p": 1.0}, "min_p"),
        ({"typical_p": 1e-3}, "typical_p"),
        ({"epsilon_cutoff": 0.9}, "epsilon_cutoff"),
        ({"cache_implementation": "paged"}, "continuous batching"),
    ],
)
def test_what_cannot_carry_a_mark_is_refused_and_the_model_still_works(model, watermark, settings, cause):
    before = generate(model, watermark, max_new_tokens=2)
    with pytest.raises(MarkingError, match=cause):
        generate(model, watermark, **settings)
    assert generate(model, watermark, max_new_tokens=2) == before


def test_continuous_batching_refuses_a_config_with_the_mark(model, watermark):
    config = GenerationConfig(do_sample=True, max_new_tokens=4, eos_token_id=0, watermarking_config=watermark)
    with pytest.raises(MarkingError, match="continuous batching"):
        copy.deepcopy(model).generate_batch(PROMPT.tolist(), generation_config=config)


def test_the_wrong_hook_is_refused(model, watermark):
    with pytest.raises(UsageError, match="watermarking_config"):
        generate(model, None, logits_processor=[watermark])


@pytest.mark.parametrize("scheme", ["layered", "paper"])
def test_assisted_decoding_gives_the_text_of_plain_decoding(model, profiles, scheme):
    watermark, draft = Watermark(profiles[scheme]), copy.deepcopy(model)
    draft.lm_head.weight.data *= 0.7
    draft.generation_config.update(num_assistant_tokens=4, assistant_confidence_threshold=0.0)
    plain, evidence = generate(model, watermark, max_new_tokens=40), watermark.evidence
    assert generate(model, watermark, max_new_tokens=40, assistant_model=draft) == plain
    assert watermark.evidence == pytest.approx(evidence, rel=1e-3)
    with pytest.raises(MarkingError, match="assistant_ensemble_weight"):
        generate(model, watermark, assistant_model=draft, assistant_ensemble_weight=0.5)


@pytest.mark.parametrize("scheme", ["layered", "paper"])
def test_prompt_lookup_gives_the_text_of_plain_decoding(model, profiles, scheme):
    watermark, prompt = Watermark(profiles[scheme]), torch.tensor(toy.word_ids()[None, ::4])
    plain = generate(model, watermark, prompt, max_new_tokens=40)
    assert set(plain[0][1:-5]) & set(prompt[0].tolist())
    assert generate(model, watermark, prompt, max_new_tokens=40, prompt_lookup_num_tokens=4) == plain


def test_a_draft_model_that_shares_the_clocks_is_mostly_right(model, watermark):
    main, passes = copy.deepcopy(model), []
    main.register_forward_hook(lambda *_: passes.append(1))
    draft = copy.deepcopy(model)
    draft.generation_config.update(num_assistant_tokens=9, assistant_confidence_threshold=0.0)
    generate(main, watermark, assistant_model=draft)
    assert len(passes) == 6


def test_a_draft_model_with_another_tokenizer_leaves_the_text_as_it_was(model, tiny_model, watermark):
    draft, tokenizers = copy.deepcopy(model), {}
    draft.resize_token_embeddings(1200, mean_resizing=False)
    for name in ("tokenizer", "assistant_tokenizer"):
        tokenizers[name] = AutoTokenizer.from_pretrained(tiny_model)
    tokenizers["assistant_tokenizer"].add_tokens(["<extra>"])
    plain = generate(model, watermark, max_new_tokens=20)
    assert generate(model, watermark, max_new_tokens=20, assistant_model=draft, **tokenizers) == plain


def test_a_loop_that_backtracks_unannounced_is_still_marked(model, profile, watermark):
    def loop(model, input_ids, logits_processor, **others):
        for step in range(1, 90):
            scores = logits_processor(input_ids, model(input_ids).logits[:, -1])
            input_ids = torch.cat([input_ids, scores.softmax(-1).multinomial(1)], 1)
            input_ids = input_ids[:, :-2] if step % 7 == 0 else input_ids
        return input_ids

    assert verdicts(profile, generate(model, watermark, custom_generate=loop)) == ["marked"]


def test_the_models_own_logits_are_returned_untouched(model, watermark):
    settings = {"do_sample": True, "top_k": 0, "max_new_tokens": 1, "return_dict_in_generate": True}
    output = model.generate(PROMPT, watermarking_config=watermark, output_logits=True, **settings)
    assert torch.allclose(output.logits[0], model(PROMPT).logits[:, -1], atol=1e-4)


def test_a_failure_that_the_device_reports_late_still_raises(model, watermark, monkeypatch):
    monkeypatch.setattr(HostPool, "failures", lambda _: 0)
    with pytest.raises(MarkingError, match="NaN or infinite"):
        generate(model, watermark, logits_processor=[lambda ids, scores: scores * torch.nan])


def test_answers_to_one_prompt_take_distinct_lanes(model, profile, watermark, opened):
    rows = generate(model, watermark, num_return_sequences=6)
    assert len(set(map(lane, opened))) == len({tuple(row) for row in rows}) == len(watermark.evidence) == 6
    assert verdicts(profile, rows) == ["marked"] * 6


def test_one_seed_for_every_call_spreads_the_prompts_over_the_lanes(model, watermark, opened):
    for token in toy.word_ids()[:40].tolist():
        generate(model, watermark, torch.tensor([[token]]), seed=7, max_new_tokens=1)
    assert len(set(map(lane, opened))) > 20


def test_a_padded_row_is_what_it_would_be_alone(model, watermark):
    batch = torch.cat([PROMPT, PROMPT])
    batch[1, :5] = 0
    padded = generate(model, watermark, batch, attention_mask=(batch != 0).long(), max_new_tokens=30)
    assert padded[1] == generate(model, watermark, PROMPT[:, 5:], max_new_tokens=30)[0]


def test_evidence_stops_where_a_row_ends(model, watermark):
    batch = torch.cat([PROMPT, PROMPT])
    rows = generate(model, watermark, batch, max_new_tokens=30)
    generate(model, watermark, batch, max_new_tokens=10)
    after_ten = watermark.evidence
    generate(model, watermark, batch, max_new_tokens=30, eos_token_id=rows[0][9])
    assert watermark.evidence[0] == after_ten[0]
    assert watermark.evidence[1] > after_ten[1]


def test_one_object_serves_two_calls_and_two_threads(model, profile, watermark):
    first = generate(model, watermark, max_new_tokens=10)
    assert first == generate(model, watermark, max_new_tokens=10)
    assert first != generate(model, watermark, max_new_tokens=10, seed=1)

    def answer(count):
        return generate(model, watermark, num_return_sequences=count, max_new_tokens=80), watermark.evidence

    with ThreadPoolExecutor(2) as pool:
        (one, one_evidence), (two, two_evidence) = pool.map(answer, [1, 2])
    assert (len(one_evidence), len(two_evidence)) == (1, 2)
    assert verdicts(profile, one + two) == ["marked"] * 3


def test_padded_logits_and_special_tokens_stay_sampleable(model, watermark):
    allowed = [0, model.config.vocab_size - 1]
    only = torch.full((model.config.vocab_size,), -torch.inf).index_fill(0, torch.tensor(allowed), 0)
    processors = [lambda ids, scores: only.expand_as(scores)]
    [row] = generate(model, watermark, logits_processor=processors, eos_token_id=1, max_new_tokens=20)
    assert set(row) == set(allowed)


def test_logits_narrower_than_the_tokenizer_are_marked(profile):
    processor = MarkingProcessor(lambda row: profile.scheme.marker(KEY, 0, row))
    assert processor(PROMPT, torch.zeros(1, 300)).isfinite().sum() == 1


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_nan_logits_raise(model, watermark, value):
    def spoil(ids, scores):
        return scores.index_fill(1, torch.tensor([5]), value)

    with pytest.raises(MarkingError, match="NaN or infinite"):
        generate(model, watermark, logits_processor=[spoil])


def test_a_model_with_another_vocabulary_is_refused_even_under_the_profiles_name(
    tiny_model, profile, tmp_path
):
    folder = shutil.copytree(tiny_model, tmp_path / "model")
    tokenizer = json.loads((folder / "tokenizer.json").read_bytes())
    ids = tokenizer["model"]["vocab"]
    ids["a"], ids["b"] = ids["b"], ids["a"]
    (folder / "tokenizer.json").write_text(json.dumps(tokenizer))
    other, watermark = (
        AutoModelForCausalLM.from_pretrained(folder),
        Watermark(replace(profile, model=str(folder))),
    )
    with pytest.raises(ModelError, match="another vocabulary"):
        generate(other, watermark)


def test_logits_of_any_padded_width_are_marked_if_the_tokenizer_fits(model, profile):
    wide = copy.deepcopy(model)
    wide.resize_token_embeddings(9000, mean_resizing=False)
    wide.lm_head.weight.data[model.config.vocab_size :, 0] = -30
    assert verdicts(profile, generate(wide, Watermark(profile))) == ["marked"]
    wide.name_or_path = ""
    with pytest.raises(ModelError, match="9000 tokens and no tokenizer"):
        generate(wide, Watermark(profile))


def test_a_saved_config_holds_no_key_and_does_not_load_unmarked(watermark, tmp_path):
    config = GenerationConfig(do_sample=True, watermarking_config=watermark)
    config.save_pretrained(tmp_path)
    saved = (tmp_path / "generation_config.json").read_text()
    shown = saved + repr(config) + repr(config.to_dict()) + repr(vars(watermark)) + repr(dict(watermark))
    assert KEY.reveal().hex() not in shown
    assert repr(KEY.reveal()) not in shown
    with pytest.raises(TypeError, match="pass_pasa_Watermark_to_generate"):
        GenerationConfig.from_pretrained(tmp_path)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_on_a_gpu_the_text_is_marked_and_no_later_step_waits(model, profile, watermark, monkeypatch):
    plain = PoolProcessor.__call__

    def without_waiting(processor, input_ids, scores):
        torch.cuda.set_sync_debug_mode("error" if processor.started else "default")
        try:
            return plain(processor, input_ids, scores)
        finally:
            torch.cuda.set_sync_debug_mode("default")

    monkeypatch.setattr(PoolProcessor, "__call__", without_waiting)
    model, prompt = copy.deepcopy(model).cuda(), PROMPT.cuda()
    rows = generate(model, watermark, prompt, num_return_sequences=2)
    rows += generate(model, watermark, prompt, assistant_model=copy.deepcopy(model))
    assert verdicts(profile, rows) == ["marked"] * 3
