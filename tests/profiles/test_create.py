"""`Profile.create` and `pasa init`, on the tiny model with a stand-in for the embedder."""

import json
import shutil

import numpy as np
import pytest
import toy

from pasa import Profile
from pasa.errors import ModelError, UsageError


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


def test_a_surrogate_with_two_ids_swapped_is_refused(tiny_model, tmp_path):
    other = shutil.copytree(tiny_model, tmp_path / "other")
    tokenizer = json.loads((other / "tokenizer.json").read_bytes())
    ids = tokenizer["model"]["vocab"]
    ids["a"], ids["b"] = ids["b"], ids["a"]
    (other / "tokenizer.json").write_text(json.dumps(tokenizer))
    with pytest.raises(ModelError, match="2 ids differ"):
        Profile.create(tmp_path / "p", tiny_model, surrogate=other)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "cannot load"),
        (["--set", "colour=1"], "no parameter 'colour'"),
        (["--set", "lanes=0"], "lanes"),
        (["--scheme", "paper", "--set", "alpha=1"], "alpha"),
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
