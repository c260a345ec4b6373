"""`Profile.create` and `pasa init`, on the tiny model with a stand-in for the embedder."""

import json
import shutil

import numpy as np
import pytest
import toy
import transformers

from pasa import Detector, Profile, models
from pasa.errors import ModelError, UsageError

pytestmark = pytest.mark.slow


@pytest.fixture
def embedded(monkeypatch, tmp_path):
    """The template of each call to the embedder."""
    calls = []

    def embed(forms, embedder, template, *others):
        calls.append(template)
        vectors = np.random.default_rng(0).normal(size=(len(forms), 8)).astype(np.float32)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    monkeypatch.setattr("pasa.profiles.measure.embed", embed)
    monkeypatch.setenv("PASA_CACHE", str(tmp_path / "cache"))
    return calls


def test_a_second_profile_has_the_cached_map_and_a_new_key(tiny_model, tmp_path, embedded):
    first, second = (Profile.create(tmp_path / name, tiny_model) for name in "ab")
    assert embedded == ["{}"]
    assert first.map.clusters.tolist() == second.map.clusters.tolist()
    assert first.key.id != second.key.id
    assert first.map.frequency[toy.word_ids()].sum() > 0.9
    assert (np.diff(first.map.mass) <= 1e-9).all()

    for file in (tmp_path / "cache/maps").glob("clusters-*"):
        file.write_bytes(file.read_bytes()[:200])
    assert Profile.create(tmp_path / "c", tiny_model).map.clusters.tolist() == first.map.clusters.tolist()


def test_a_cache_that_cannot_be_written_costs_only_time(tiny_model, tmp_path, embedded, caplog):
    (tmp_path / "cache").touch()
    assert Profile.create(tmp_path / "p", tiny_model, scheme="paper").map.size == 4
    assert "PASA_CACHE" in caplog.text


def test_init_stores_its_options(pasa, tiny_model, tmp_path, embedded):
    folder, keys = tmp_path / "p", tmp_path / "secrets/keys.json"
    options = ["--scheme", "paper", "--clusters", 5, "--set", "alpha=0.3", "--template", "Word: {}"]
    status, out, err = pasa("init", folder, "--model", tiny_model, "--keyring", keys, *options)
    profile = Profile.load(folder, keyring=keys)
    assert (status, profile.scheme.alpha, embedded) == (0, 0.3, ["Word: {}"])
    assert profile.map.mass == pytest.approx([0.2] * 5, abs=0.02)
    assert profile.key.id in out
    assert f"PASA_KEYRING={keys}" in err
    assert profile.key.reveal().hex() not in out + err
    assert not (folder / "keyring.json").exists()


def test_a_surrogate_with_another_tokenizer_serves_the_layered_scheme_alone(tiny_model, tmp_path, caplog):
    other = shutil.copytree(tiny_model, tmp_path / "other")
    tokenizer = json.loads((other / "tokenizer.json").read_bytes())
    ids = tokenizer["model"]["vocab"]
    ids["a"], ids["b"] = ids["b"], ids["a"]
    (other / "tokenizer.json").write_text(json.dumps(tokenizer))
    with pytest.raises(ModelError, match="2 ids differ"):
        Profile.create(tmp_path / "p", tiny_model, surrogate=other, scheme="paper")
    options = {"method": "random", "clusters": 1000}
    profile = Profile.create(tmp_path / "p", tiny_model, surrogate=other, map_options=options)
    assert "has another tokenizer" in caplog.text
    result = Detector(profile).detect(toy.marked_text(profile))
    assert (result.verdict, result.mode) == ("marked", "surrogate")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "cannot load"),
        (["--set", "colour=1"], "no parameter 'colour'"),
        (["--set", "lanes=0"], "lanes"),
        (["--scheme", "paper", "--set", "alpha=1"], "alpha"),
        (["--set", "segment=2"], "segment to at least 64"),
        (["--set", "segment=8"], "segment to at least 64"),
        (["--set", "segment=64", "--set", "lanes=4096"], "segment to at least 128"),
        (["--map", "balanced"], "too few clocks"),
        (["--scheme", "paper", "--set", "alpha=0.05"], "alpha to at least 0.1"),
        (["--scheme", "paper", "--set", "window=1"], "too few contexts"),
        (["--set", "segment=64"], "cannot load"),
        (["--clusters", 1], "at least 2"),
        (["--template", "no slot"], "{}"),
    ],
)
def test_init_refuses_in_one_line_and_leaves_nothing(pasa, tmp_path, options, cause):
    status, out, err = pasa("init", tmp_path / "p", "--model", tmp_path / "no/model", *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert not list(tmp_path.iterdir())


def test_an_unknown_map_option_is_named(tmp_path):
    with pytest.raises(UsageError, match="no option 'k'"):
        Profile.create(tmp_path / "p", "model", map_options={"k": 4})


def test_a_stored_profile_loads_whatever_init_would_now_say(tmp_path):
    assert toy.make_profile(tmp_path, segment=2).scheme.segment == 2


def without_weights(tiny_model, folder, config):
    shutil.copytree(tiny_model, folder, ignore=shutil.ignore_patterns("*.safetensors"))
    config.save_pretrained(folder)
    return folder


def test_a_large_model_is_refused_as_its_own_surrogate_and_can_do_without(
    pasa, tiny_model, tmp_path, embedded
):
    config = transformers.GPT2Config(n_embd=20_480, n_head=16, n_layer=2)
    options = ["init", tmp_path / "p", "--model", without_weights(tiny_model, tmp_path / "large", config)]
    status, _, err = pasa(*options)
    assert (status, "11 billion" in err, "--surrogate none" in err, embedded) == (2, True, True, [])

    assert pasa(*options, "--surrogate", "none")[0] == 0
    profile = Profile.load(tmp_path / "p")
    marked, plain = Detector(profile).detect_many([toy.marked_text(profile), toy.plain_text()])
    assert (profile.surrogate, marked.verdict, marked.mode) == (None, "marked", "fast")
    assert marked.log10_p < -20 < -6 < plain.log10_p


def test_an_image_text_model_can_be_the_surrogate(tiny_model, tmp_path, embedded):
    small = {"hidden_size": 8, "intermediate_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1}
    text = {"vocab_size": toy.tokenizer().get_vocab_size(), "num_key_value_heads": 1, "head_dim": 8}
    config = transformers.Mistral3Config(
        text_config={**small, **text, "model_type": "mistral", "max_position_embeddings": 32},
        vision_config={**small, "model_type": "pixtral"},
    )
    folder = without_weights(tiny_model, tmp_path / "wrapped", config)
    transformers.Mistral3ForConditionalGeneration(config).save_pretrained(folder)
    profile = Profile.create(tmp_path / "p", tiny_model, surrogate=folder)
    result = Detector(profile).detect(toy.marked_text(profile))
    assert (result.verdict, result.mode) == ("marked", "surrogate")


def test_a_model_that_cannot_continue_text_is_not_blamed_on_access(tiny_model, tmp_path):
    with pytest.raises(ModelError, match="does not continue text"):
        Profile.create(tmp_path / "p", without_weights(tiny_model, tmp_path / "t5", transformers.T5Config()))


def test_a_tekken_file_does_not_choose_mistrals_own_backend(tiny_model, tmp_path, monkeypatch):
    """mistral_common is not installed here, so transformers is told that it is."""
    from transformers.integrations.mistral import tokenizer as mistral

    folder = without_weights(tiny_model, tmp_path / "mistral", transformers.MistralConfig())
    (folder / "tekken.json").write_text("{}")
    monkeypatch.setattr(mistral, "is_mistral_common_available", lambda: True)
    assert mistral.resolve_mistral_format(folder)[0]
    assert models.load_tokenizer(str(folder)).backend_tokenizer.get_vocab() == toy.tokenizer().get_vocab()
