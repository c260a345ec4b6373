import subprocess
import sys

import pytest

from pasa.bench.attacks import ATTACKS
from pasa.bench.interfaces import Sample
from pasa.errors import ModelError, UsageError

WITH_MODELS = ["replace", "rarest", "dipper", "paraphrase", "removal", "translate"]


def test_building_every_attack_imports_no_torch():
    code = (
        "import sys, types; from pasa.bench.attacks import ATTACKS;"
        "[build(types.SimpleNamespace(device=None)) for build in ATTACKS.values()];"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", WITH_MODELS)
def test_a_model_is_listed_when_built_and_missed_only_when_used(name, resources, tmp_path):
    attack = ATTACKS[name](resources, model=str(tmp_path))
    assert attack.models == (str(tmp_path),)
    with pytest.raises(ModelError, match="cannot load"):
        attack([Sample("word " * 20)], 0)


@pytest.mark.parametrize("name", ATTACKS)
def test_odd_texts_keep_their_order_and_prompts(name, resources, tiny_t5, monkeypatch):
    monkeypatch.setattr("pasa.bench.attacks.dipper.MAX_TOKENS", 5)
    options = {"model": tiny_t5} if name in WITH_MODELS else {"tokens": 20} if name == "paste" else {}
    attack = ATTACKS[name](resources, **options)
    texts = ["", " \r\n", "one", "\u4f60\u597d \U0001f600 a b", "<extra_id_0> </s> <extra_id_1> c d e"]
    samples = [Sample(text, f"prompt {row}") for row, text in enumerate(texts)]
    edited = attack(samples, 3)
    assert [sample.prompt for sample in edited] == [sample.prompt for sample in samples]
    assert attack(samples, 3) == edited
    assert attack([], 3) == []


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("replace", "rate", 50),
        ("replace", "rate", "0.5"),
        ("replace", "rate", float("nan")),
        ("replace", "model", 3),
        ("typos", "rate", True),
        ("delete", "unit", "page"),
        ("dipper", "lexical", 50),
        ("dipper", "order", 120),
        ("paraphrase", "words", 0),
        ("paste", "tokens", 1.5),
    ],
)
def test_a_bad_option_is_named(name, option, value, resources):
    with pytest.raises(UsageError, match=option):
        ATTACKS[name](resources, **{option: value})
