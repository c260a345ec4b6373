"""Every route by which a model generates is marked or refused, once the mark is attached."""

import copy
import functools
import pickle
from dataclasses import replace

import pytest
import torch
import toy
from engines.support import KEY, counted
from transformers import (
    AutoModelForCausalLM,
    AutoTokenizer,
    GenerationConfig,
    GenerationMixin,
    TextIteratorStreamer,
    WatermarkingConfig,
    pipeline,
)

from pasa import Detector, Watermark
from pasa.engines.transformers import hooks
from pasa.engines.versions import UntestedVersionWarning
from pasa.engines.wrapping import wrap
from pasa.errors import MarkingError, UsageError

PROMPT = torch.tensor([toy.sample_tokens(8)])
SAMPLE = {"do_sample": True, "top_k": 0, "temperature": 1.0, "max_new_tokens": 40, "pad_token_id": 0}


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    profile = toy.make_profile(tmp_path_factory.mktemp("toy"))
    return replace(profile.with_keyring(profile.keyring.with_tenants(["acme"])), keys=(KEY,))


@pytest.fixture(scope="module")
def plain(tiny_model):
    return AutoModelForCausalLM.from_pretrained(tiny_model).eval()


@pytest.fixture(scope="module")
def tokenizer(tiny_model):
    return AutoTokenizer.from_pretrained(tiny_model)


@pytest.fixture
def watermark(profile):
    torch.manual_seed(0)
    return Watermark(profile)


@pytest.fixture
def model(plain, watermark):
    model = copy.deepcopy(plain)
    assert watermark.attach(model) is watermark
    return model


@pytest.fixture
def found(profile):
    def found(output):
        text = output if isinstance(output, str) else profile.tokenizer.decode(output[0, -40:].tolist())
        return Detector(profile, fast=True).detect(text)

    return found


class Adapter(torch.nn.Module):
    """Wraps a model as PEFT does."""

    def __init__(self, base):
        super().__init__()
        self.base = base

    def generate(self, *args, **kwargs):
        return self.base.generate(*args, **kwargs)


def honest_loop(model, input_ids, logits_processor, **others):
    for _ in range(40):
        scores = logits_processor(input_ids, model(input_ids).logits[:, -1])
        input_ids = torch.cat([input_ids, scores.softmax(-1).multinomial(1)], 1)
    return input_ids


def answer_only_loop(model, input_ids, logits_processor, **others):
    return honest_loop(model, input_ids, logits_processor)[:, -40:]


def skipping_loop(model, input_ids, **others):
    return honest_loop(model, input_ids, lambda ids, scores: scores)


def ignoring_loop(model, input_ids, logits_processor, **others):
    return honest_loop(
        model, input_ids, lambda ids, scores: [logits_processor(ids, scores.clone()), scores][1]
    )


ROUTES = {
    "plain": lambda model: model.generate(PROMPT, **SAMPLE),
    "switched off": lambda model: model.generate(PROMPT, watermarking_config=None, **SAMPLE),
    "another config": lambda model: model.generate(PROMPT, GenerationConfig(**SAMPLE)),
    "deep copy": lambda model: copy.deepcopy(model).generate(PROMPT, **SAMPLE),
    "shallow copy": lambda model: copy.copy(model).generate(PROMPT, **SAMPLE),
    "through the class": lambda model: GenerationMixin.generate(model, PROMPT, **SAMPLE),
    "wrapped": lambda model: Adapter(model).generate(PROMPT, **SAMPLE),
    "compiled": lambda model: torch.compile(model, backend="eager").generate(PROMPT, **SAMPLE),
    "static cache": lambda model: model.generate(PROMPT, cache_implementation="static", **SAMPLE),
    "custom loop": lambda model: model.generate(PROMPT, custom_generate=honest_loop, **SAMPLE),
    "custom loop that drops the prompt": lambda model: model.generate(
        PROMPT.repeat(1, 3), custom_generate=answer_only_loop, **SAMPLE
    ),
    "embeddings": lambda model: model.generate(inputs_embeds=model.transformer.wte(PROMPT), **SAMPLE),
    "as a dict": lambda model: model.generate(PROMPT, return_dict_in_generate=True, **SAMPLE).sequences,
    "own draft": lambda model: model.generate(PROMPT, assistant_model=copy.deepcopy(model), **SAMPLE),
}


@pytest.mark.parametrize("route", ROUTES)
def test_an_attached_mark_holds_on_every_route(model, watermark, found, route):
    assert found(ROUTES[route](model)).marked
    assert watermark.evidence[0] > 50


def test_a_model_without_the_mark_stays_unmarked_and_clears_the_evidence(model, plain, watermark, found):
    model.generate(PROMPT, **SAMPLE)
    assert watermark.evidence == watermark.evidence != []
    assert not found(plain.generate(PROMPT, **SAMPLE)).marked
    assert watermark.evidence == []
    model.generate(PROMPT, **SAMPLE)
    with pytest.raises(MarkingError):
        model.generate(PROMPT, do_sample=False)
    assert watermark.evidence == []


def test_a_wrapper_can_be_given_in_place_of_its_model(plain, watermark, found):
    wrapper = Adapter(copy.deepcopy(plain))
    watermark.attach(wrapper)
    assert found(wrapper.generate(PROMPT, **SAMPLE)).marked
    with pytest.raises(UsageError, match="cannot generate"):
        watermark.attach(plain.transformer)


def test_a_mark_in_the_models_settings_cannot_be_dropped(plain, watermark, found):
    model = copy.deepcopy(plain)
    model.generation_config.watermarking_config = watermark
    assert found(ROUTES["switched off"](model)).marked
    with pytest.raises(MarkingError, match="continuous batching"):
        model.generate_batch(PROMPT.tolist(), generation_config=GenerationConfig(**SAMPLE))


@pytest.mark.parametrize("own_config", [False, True])
@pytest.mark.parametrize("route", ["attached", "made with it", "called with it"])
def test_pipelines_mark(plain, tokenizer, watermark, found, route, own_config):
    mark = {"watermarking_config": watermark}
    write = pipeline(
        "text-generation",
        copy.deepcopy(plain),
        tokenizer=tokenizer,
        **mark if route == "made with it" else {},
    )
    if route == "attached":
        watermark.attach(write)
    settings = {"generation_config": GenerationConfig(**SAMPLE)} if own_config else SAMPLE
    [answer] = write(" baca", **settings, **mark if route == "called with it" else {})
    assert found(answer["generated_text"]).marked


def test_continuous_batching_is_refused_however_it_starts(model, plain, watermark):
    other = GenerationConfig(**SAMPLE, eos_token_id=0)
    late = copy.deepcopy(plain)
    manager = late.init_continuous_batching(other)
    watermark.attach(late)
    for start in (
        lambda: model.generate_batch(PROMPT.tolist(), generation_config=other),
        lambda: model.init_continuous_batching(other),
        lambda: model.generate(PROMPT, cache_implementation="paged", **SAMPLE),
        lambda: plain.generate_batch(PROMPT.tolist(), other, watermarking_config=watermark),
        lambda: manager.add_requests(PROMPT.tolist()),
    ):
        with pytest.raises(MarkingError, match="continuous batching"):
            start()


@pytest.mark.parametrize("loop", [skipping_loop, ignoring_loop])
def test_a_loop_that_loses_the_mark_is_refused(model, plain, watermark, loop):
    for owner, mark in ((model, None), (plain, watermark)):
        with pytest.raises(MarkingError, match="text is unmarked"):
            owner.generate(PROMPT, custom_generate=loop, watermarking_config=mark, **SAMPLE)
        assert watermark.evidence == []


def test_a_models_own_generate_is_marked_or_refused(plain, watermark, found):
    def delegate(*args, model, **kwargs):
        return GenerationMixin.generate(model, *args, **kwargs)

    honest, skipping = copy.deepcopy(plain), copy.deepcopy(plain)
    # This is how transformers installs the `generate` that comes with a checkpoint.
    honest.generate = functools.partial(delegate, model=honest)
    skipping.generate = functools.partial(lambda ids, model, **_: skipping_loop(model, ids), model=skipping)
    watermark.attach(honest).attach(skipping)
    assert found(copy.deepcopy(honest).generate(PROMPT, **SAMPLE)).marked
    assert watermark.evidence[0] > 50
    with pytest.raises(MarkingError, match="text is unmarked"):
        copy.deepcopy(skipping).generate(PROMPT, **SAMPLE)


def test_another_watermark_and_a_pickle_are_refused(model):
    with pytest.raises(MarkingError, match="cannot take another"):
        model.generate(PROMPT, watermarking_config=WatermarkingConfig(), **SAMPLE)
    with pytest.raises(MarkingError, match="would hold the key"):
        pickle.dumps(model)


def test_saved_weights_load_as_usual(model, tmp_path):
    model.save_pretrained(tmp_path)
    assert AutoModelForCausalLM.from_pretrained(tmp_path).generation_config.watermarking_config is None


def test_a_call_may_name_a_tenant(model, profile, found):
    result = found(model.generate(PROMPT, watermarking_config=Watermark(profile, tenant="acme"), **SAMPLE))
    assert (result.verdict, result.tenant) == ("marked", "acme")
    with pytest.raises(UsageError, match="nobody"):
        Watermark(profile, tenant="nobody")


def test_the_policy_covers_an_attached_mark_but_not_one_asked_for(plain, watermark, monkeypatch):
    monkeypatch.setenv("PASA_ALLOW_UNMARKED", "greedy")
    model, before, greedy = copy.deepcopy(plain), counted("exempt", "greedy"), {"max_new_tokens": 5}
    watermark.attach(model)
    assert model.generate(PROMPT, **greedy).tolist() == plain.generate(PROMPT, **greedy).tolist()
    assert counted("exempt", "greedy") == before + 1
    with pytest.raises(MarkingError, match="greedy"):
        plain.generate(PROMPT, watermarking_config=watermark, **greedy)


def unwrapped(name):
    return getattr(GenerationMixin, name).__wrapped__


def test_a_renamed_private_method_is_refused_before_a_token_is_streamed(
    model, plain, watermark, tokenizer, monkeypatch
):
    monkeypatch.setattr(GenerationMixin, "_get_logits_processor", unwrapped("_get_logits_processor"))
    streamer = TextIteratorStreamer(tokenizer, skip_prompt=True)
    with pytest.raises(MarkingError, match="text is unmarked"):
        model.generate(PROMPT, streamer=streamer, **SAMPLE)
    assert streamer.text_queue.empty()
    with pytest.raises(MarkingError, match="cannot see the sampling settings"):
        plain.generate(PROMPT, watermarking_config=watermark, **SAMPLE)


def test_a_renamed_private_argument_is_refused(model, monkeypatch):
    plain = unwrapped("_get_logits_processor")

    def renamed(self, generation_config, **others):
        return plain(self, generation_config, **others)

    monkeypatch.setattr(GenerationMixin, "_get_logits_processor", renamed)
    wrap(GenerationMixin, "_get_logits_processor", hooks._processors)
    with pytest.raises(MarkingError, match="cannot see the prompts"):
        model.generate(PROMPT, **SAMPLE)


def test_a_draft_model_that_is_not_flagged_as_one_changes_nothing(model, watermark, monkeypatch):
    def answer(**draft):
        torch.manual_seed(0)
        return model.generate(PROMPT, **SAMPLE, **draft).tolist(), pytest.approx(watermark.evidence, rel=1e-3)

    expected = answer()
    monkeypatch.setattr(GenerationConfig, "is_assistant", property(lambda _: False, lambda *_: None), False)
    text, evidence = answer(assistant_model=copy.deepcopy(model))
    assert (text, evidence.expected) == expected


def test_an_untested_transformers_warns(profile, monkeypatch):
    monkeypatch.setattr("pasa.engines.transformers.watermark.transformers.__version__", "6.0.0")
    with pytest.warns(UntestedVersionWarning, match="transformers"):
        Watermark(profile)
