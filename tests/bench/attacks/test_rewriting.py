import shutil
from types import SimpleNamespace

import pytest
import torch
import toy
from transformers import AutoTokenizer

from pasa.bench.attacks import ATTACKS
from pasa.bench.attacks.generation import DrawFromTop, Writer, writing
from pasa.bench.attacks.paraphrase import OPENING
from pasa.bench.interfaces import Sample
from pasa.errors import ModelError

pytestmark = pytest.mark.slow


@pytest.fixture
def tiny_chat(tiny_model, tmp_path):
    folder = shutil.copytree(tiny_model, tmp_path / "chat")
    (folder / "chat_template.jinja").write_text("U: {{ messages[0].content }} A: ")
    return str(folder)


def test_dipper_gets_its_codes_and_its_own_output_as_context(resources, tiny_t5, monkeypatch):
    seen = []

    def rewrite(writer, requests):
        seen.extend(requests)
        return [f"Out{len(seen)}."]

    monkeypatch.setattr("pasa.bench.attacks.dipper.rewrite", rewrite)
    attack = ATTACKS["dipper"](resources, model=tiny_t5, lexical=60, order=20)
    assert attack([Sample("One. Two.\nThree. Four.", "Count.")], 0) == [Sample("Out1. Out2.", "Count.")]
    assert seen == [
        "lexical = 40, order = 80 Count. <sent> One. Two. Three. </sent>",
        "lexical = 40, order = 80 Count. Out1. <sent> Four. </sent>",
    ]


def test_dipper_samples_from_a_t5(resources, tiny_t5, monkeypatch):
    monkeypatch.setattr("pasa.bench.attacks.dipper.MAX_TOKENS", 30)
    attack, samples = ATTACKS["dipper"](resources, model=tiny_t5), [Sample("One. Two. Three. Four.")]
    first, second = attack(samples, 0)[0].text, attack(samples, 1)[0].text
    assert first != second
    assert {word[0] for word in f"{first} {second}".split()} == {"z"}


@pytest.mark.parametrize("kind", ["tiny_model", "tiny_chat"])
def test_a_paraphrase_holds_only_the_reply(kind, resources, request):
    attack = ATTACKS["paraphrase"](resources, model=str(request.getfixturevalue(kind)), words=3)
    state = torch.get_rng_state()
    edited = attack([Sample(" One two three.\n\nFour five six.\n")], 0)[0].text
    assert edited.startswith(" ") and edited.count("\n") == 3
    assert set(edited.split()) <= set(toy.WORDS) and len(edited.split()) > 5
    assert torch.equal(state, torch.get_rng_state())


def test_a_reply_ends_with_its_line(tiny_chat, monkeypatch):
    with writing(tiny_chat, "cpu", 0) as writer:
        reply = writer.tokenizer("Done.\nI hope that helps!")["input_ids"]
        monkeypatch.setattr(Writer, "generate", lambda *_, **__: [reply])
        assert writer.answer("Rewrite.", ["text"], 0, 1) == ["Done."]
        assert writer.tokenizer("\n")["input_ids"][0] in writer.stops
        assert writer.decode(writer.ask("Rewrite.", "text", "Here:")) == "U: Rewrite.\n\ntext A: Here:"


def test_a_passage_beyond_the_context_is_refused(resources, tiny_model):
    with pytest.raises(ModelError, match="reads 320 tokens"):
        ATTACKS["paraphrase"](resources, model=str(tiny_model), words=400)([Sample(toy.plain_text(300))], 0)


def test_translation_goes_out_and_back_by_sentence(resources, tiny_t5, monkeypatch):
    monkeypatch.setattr(Writer, "answer", lambda _, order, texts, *__: [f"{order}({text})" for text in texts])
    edited = ATTACKS["translate"](resources, model=tiny_t5, language="French")([Sample("Hi.\nBye now.")], 0)
    trip = "translate French to English:(translate English to French:({}))"
    assert edited[0].text == f"{trip.format('Hi.')}\n{trip.format('Bye now.')}"


def test_an_opus_model_is_paired_with_its_reverse(resources):
    assert ATTACKS["translate"](resources).models == (
        "Helsinki-NLP/opus-mt-en-de",
        "Helsinki-NLP/opus-mt-de-en",
    )


def test_draws_follow_the_tempered_top_of_the_distribution():
    logits = torch.tensor([4.0, 2.0] + [-20.0] * 98).repeat(4000, 1)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        second = [DrawFromTop(heat)(None, logits.clone()).argmax(1).eq(1).float().mean() for heat in (2, 1)]
    assert second[0] == pytest.approx(0.269, abs=0.025)
    assert second[1] == pytest.approx(0.119, abs=0.025)


@pytest.mark.models
def test_a_request_ends_in_the_tokens_that_precede_a_word():
    tokenizer = AutoTokenizer.from_pretrained("HuggingFaceTB/SmolLM2-135M-Instruct")
    writer = Writer(SimpleNamespace(config=SimpleNamespace(is_encoder_decoder=False)), tokenizer)
    ids = writer.ask("Rewrite.", "text", OPENING)
    request = tokenizer.decode(ids)
    assert request.endswith(OPENING)
    assert tokenizer(request + "Some words")["input_ids"][: len(ids)] == ids
    assert tokenizer(request)["input_ids"] != ids
