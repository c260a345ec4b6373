"""Whole runs, on the tiny model and the toy language."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import toy

from pasa import Detector
from pasa.bench import cost, decoding, scoring
from pasa.bench.interfaces import Sample
from pasa.bench.judge import Judge
from pasa.bench.suite import Rig
from pasa.cli.main import main
from pasa.core.keys import Key
from pasa.detection.surrogate import Surrogate
from pasa.models import load_tokenizer

pytestmark = pytest.mark.slow

SUITE = """
format = 1
title = "<script>alert(1)</script>"
keys = 2
checked = 2
corpus = "toy"
embedder = 'MODEL'
plugins = ["mine.py"]
map = { method = "random", clusters = 600 }
data.toy = { file = "toy.jsonl", reserve = 4, prompt_characters = 30 }
rigs.r = { model = 'MODEL', surrogate = 'MODEL', judge = 'MODEL', data = "toy", batch = 4 }

[schemes]
layered = { use = "layered", options = { common = 0.01 } }
"<b>$control$" = { use = "layered", fast = true, texts_of = "unmarked" }

[attacks]
pasted = { use = "paste", options = { tokens = 200 } }
half = { use = "excerpt", options = { tokens = 30 } }

[[tables]]
id = "main"
title = "Main"
rig = "r"
schemes = ["layered", "<b>$control$", "own"]
attacks = ["clean", "erase"]
texts = 8
tokens = 60
negatives = 8

[[tables]]
id = "span"
title = "Span"
rig = "r"
schemes = ["layered"]
attacks = ["half", "pasted"]
axis = { label = "tokens", over = "attacks", values = [30, 260] }
evidence_bands = [10]
texts = 4
tokens = 60
negatives = 0
"""
for kind in ("false-alarms", "quality", "variety", "cost", "shading", "tenants"):
    SUITE += f'[[tables]]\nid = "{kind}"\ntitle = ""\nkind = "{kind}"\nrig = "r"\nschemes = ["layered"]\n'
    SUITE += "texts = 4\ntokens = 60\ngaps = [100]\ntenants = 20\n"

PLUGIN = """
from pasa.bench.baselines import BASELINES
from pasa.bench.interfaces import Sample

SCHEMES = {"own": lambda resources: BASELINES["kgw"](resources, bias=6.0)}
ATTACKS = {"erase": lambda resources: lambda samples, seed: [Sample("") for _ in samples]}
"""


def arguments(folder, *more):
    return ["bench", str(folder / "suite.toml"), "--data", str(folder), "--out", str(folder / "out"), *more]


def cells(folder):
    return {cell["cell"]: cell for cell in json.loads((folder / "out/results.json").read_text())["cells"]}


def stamps(folder, stage):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob(f"out/cache/{stage}/*.json")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, tiny_model):
    folder = tmp_path_factory.mktemp("bench")
    model = shutil.copytree(tiny_model, tmp_path_factory.mktemp("padded") / "model")
    load_tokenizer(str(model)).save_pretrained(model)  # with the padding token that an embedder needs
    (folder / "suite.toml").write_text(SUITE.replace("MODEL", str(model)))
    (folder / "mine.py").write_text(PLUGIN)
    rows = [{"text": toy.plain_text(120, seed), "kind": "ab"[seed % 2]} for seed in range(16)]
    (folder / "toy.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert main(arguments(folder)) == 0
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_marks_are_found_and_the_controls_are_not(finished):
    found = {name: cell["figures"] for name, cell in cells(finished).items()}
    for name in ("main/layered/clean", "main/own/clean"):
        assert found[name]["found_1e-4"]["value"] == found[name]["auroc"]["value"] == 1
        assert found[name]["alarms_1e-4"]["value"] == 0
    assert found["main/<b>$control$/clean"]["found_1e-4"]["value"] == 0
    assert found["span/layered/pasted"]["span_overlap"]["value"] > 0.7
    assert found["span/layered/half"]["tokens"]["value"] == 30
    assert found["false-alarms/layered/clean"]["alarms_1e-2"]["n"] == 16 * 8
    assert found["quality/layered/clean"]["length"]["value"] == 60
    assert found["variety/layered/clean"]["duplicates"]["value"] == 0
    assert found["cost/layered/clean"]["gflops"]["value"] > 0
    assert all(
        each["low"] <= each["value"] <= each["high"] for row in found.values() for each in row.values()
    )


def test_human_words_are_told_from_marked_ones_and_tenants_are_named(finished):
    [shaded] = cells(finished)["shading/layered/clean"]["groups"].values()
    assert shaded["human_shaded"]["value"] < 0.2 < 0.6 < shaded["marked_shaded"]["value"]
    named = cells(finished)["tenants/layered/clean"]["figures"]
    assert (named["attributed"]["value"], named["misattributed"]["value"]) == (1, 0)
    assert "Human text shaded" in (finished / "out/report.html").read_text("utf-8")


def test_an_attack_that_destroys_the_text_is_shown_up_and_counts_as_a_miss(finished):
    figures = cells(finished)["main/layered/erase"]["figures"]
    assert (figures["garbage"]["value"], figures["found_1e-2"]["value"]) == (1, 0)
    assert figures["found_1e-2"]["n"] == 8


def test_every_scheme_gets_the_same_prompts_and_keys_and_no_reserved_row(finished):
    rows = [json.loads(line) for line in (finished / "out/samples.jsonl").read_text().splitlines()]
    ours, theirs = (
        [(row["id"], row["key"], row["prompt"]) for row in rows if row["cell"] == f"main/{name}/clean"]
        for name in ("layered", "own")
    )
    assert ours == theirs
    assert [row[:2] for row in ours] == [(f"toy-{number}", number % 2) for number in range(8)]


def test_the_page_stands_alone_and_names_stay_text(finished):
    page = (finished / "out/report.html").read_text()
    assert page.count("<svg") == 2
    assert "&lt;script&gt;alert(1)" in page
    assert "&lt;b&gt;$control$</text>" in page
    assert not any(markup in page for markup in ("<script", "<b>", "src=", "<link"))


def test_a_lost_batch_alone_is_made_again_and_gives_the_same_figures(folder):
    before, kept = cells(folder), stamps(folder, "generate")
    lost = kept.popitem()[0]
    (folder / "out/cache/generate" / lost).unlink()
    assert main(arguments(folder, "--report-only")) == 0
    assert {cell["status"] for cell in cells(folder).values()} == {"done", "not run"}
    assert "Not run:" in (folder / "out/report.html").read_text()
    assert main(arguments(folder)) == 0
    assert stamps(folder, "generate").items() - kept.items() == {(lost, stamps(folder, "generate")[lost])}
    assert all(cell == before[name] for name, cell in cells(folder).items() if cell["table"] != "cost")


def test_an_edited_plug_in_runs_again_alone(folder):
    kept = stamps(folder, "generate")
    (folder / "mine.py").write_text(PLUGIN.replace("6.0", "5.0"))
    assert main(arguments(folder, "--texts-only")) == 0
    assert kept.items() < stamps(folder, "generate").items()
    assert len(stamps(folder, "generate")) == len(kept) + 2


def test_a_failing_cell_is_reported_and_spares_the_rest(folder, pasa):
    (folder / "mine.py").write_text(PLUGIN.replace('[Sample("") for _ in samples]', "[]"))
    status, _, error = pasa(*arguments(folder, "--only", "main/layered/*"))
    assert status == 1
    assert "must return one Sample for each" in cells(folder)["main/layered/erase"]["reason"]
    assert cells(folder)["main/layered/clean"]["status"] == "done"
    assert "Traceback" not in error


@pytest.mark.parametrize("scheme", ["layered", "paper"])
@pytest.mark.parametrize("fast", [True, False])
def test_scores_are_the_detectors_own(tmp_path, tiny_model, scheme, fast):
    profile = toy.make_profile(tmp_path / "toy", scheme, tiny_model)
    marked = toy.marked_text(profile, 120)
    texts = [marked, marked.replace("a", "\N{CYRILLIC SMALL LETTER A}"), toy.plain_text(90), "short"]
    keys = [profile.key, Key(bytes(32))]
    surrogate = None if fast else Surrogate(str(tiny_model), profile.tokenizer)
    rows = scoring.detect(profile, surrogate, [Sample(text) for text in texts], [keys] * 4)
    for place, key in enumerate(keys):
        results = Detector(replace(profile, keys=(key,)), fast=fast).detect_many(texts)
        assert [row["log10_p"][place] for row in rows] == pytest.approx(
            [each.log10_p or 0 for each in results]
        )
        if place == 0:
            assert rows[0]["spans"] == [[span.start, span.end] for span in results[0].spans]


def test_markers_see_the_distribution_that_transformers_would_sample_from(tiny_model, monkeypatch):
    monkeypatch.setattr("pasa.models.quick_dtype", lambda device: torch.float32)
    seen = {}

    class Spy(decoding.PlainMarker):
        def choose(self, history, tokens, probabilities):
            seen[self._nonce] = list(history), tokens, probabilities
            return super().choose(history, tokens, probabilities)

    prompts = [" " + toy.plain_text(3), " " + toy.plain_text(9, 1)]
    rig = Rig(model="", surrogate="", data="", temperature=0.7, top_k=20)
    decoding.Writer(str(tiny_model), "cpu").write(prompts, rig, 12, Spy)
    tokenizer, model = decoding.load_quick(str(tiny_model), "cpu")
    for row, (history, tokens, probabilities) in seen.items():
        with torch.no_grad():
            top = model(torch.tensor([tokenizer(prompts[row])["input_ids"] + history])).logits[0, -1].topk(20)
        order = top.indices.argsort()
        assert (len(history), tokens.tolist()) == (11, top.indices[order].tolist())
        assert probabilities == pytest.approx((top.values[order] / 0.7).softmax(0).numpy(), abs=1e-4)
    assert len(seen) == 2


def test_the_judge_scores_the_text_and_not_its_prompt(tiny_model):
    prompt, text = " " + toy.plain_text(5), " " + toy.plain_text(20, 1)
    tokenizer, model = decoding.load_quick(str(tiny_model), "cpu")
    ids = torch.tensor([[0, *tokenizer(prompt + text)["input_ids"]]])
    expected = model(ids, labels=ids.masked_fill(torch.arange(26) < 6, -100)).loss.item()
    judge = Judge(str(tiny_model), "cpu")
    assert judge.surprise(Sample(text, prompt)) == pytest.approx(expected, rel=1e-3)
    assert judge.surprise(Sample("", prompt)) is None


def test_a_footprint_counts_weights_arrays_and_products():
    layer = torch.nn.Linear(1000, 500, bias=False)
    found = cost.footprint(lambda: (layer(torch.ones(10, 1000)), np.ones(10**6)))
    assert found["gflops"] == 2 * 10 * 1000 * 500 / 1e9
    assert found["megabytes"] == pytest.approx(2 + 8, abs=1)


def test_the_manuals_suite_and_plug_in_work(folder, tiny_model, pasa):
    manual = (Path(__file__).parents[2] / "docs/bench.md").read_text()
    suite, plugin = (re.findall(f"```{kind}\n(.*?)```", manual, re.DOTALL)[0] for kind in ("toml", "python"))
    suite = re.sub('"(openai-community|distilbert)/.*"', f"'{tiny_model}'", suite).replace("c4_news", "toy")
    suite = "checked = 0\n" + suite.replace("300", "4") + "texts = 4\ntokens = 60\nnegatives = 4\n"
    (folder / "suite.toml").write_text(suite)
    (folder / "mine.py").write_text(plugin)
    assert pasa(*arguments(folder, "--only", "prose/parity/reverse"))[0] == 0
    assert cells(folder)["prose/parity/reverse"]["figures"]["auroc"]["value"] > 0.95


@pytest.mark.heavy
def test_the_smoke_suite_runs_with_no_data(tmp_path):
    assert main(["bench", "smoke", "--out", str(tmp_path / "out")]) == 0
    found = cells(tmp_path)
    assert {cell["status"] for cell in found.values()} == {"done"}
    assert found["schemes/layered/clean"]["figures"]["found_1e-2"]["value"] > 0.8
