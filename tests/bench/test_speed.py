import json
import shutil
import sys

import pytest
import toy

from pasa.bench import speed
from pasa.bench.speed import batches, figures, scanning, startup, surrogate
from pasa.errors import PasaError, UsageError

TEXTS = [toy.plain_text(60, seed) for seed in range(12)]


@pytest.fixture
def run(profile_dir, tmp_path, monkeypatch):
    (tmp_path / "c4_news.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in TEXTS))
    monkeypatch.setenv("PASA_BENCH_PROFILE", str(profile_dir))
    return lambda *only: speed.run(tmp_path / "out", tmp_path, list(only))


@pytest.mark.slow
def test_a_failed_part_is_reported_and_earlier_parts_are_kept(run, tmp_path, monkeypatch):
    def fail(profile_dir, texts):
        raise PasaError("no <model>")

    monkeypatch.setattr(scanning, "measure", fail)
    monkeypatch.setattr(startup, "_RUNS", 1)
    assert (run("startup"), run("scanning")) == (0, 1)
    parts = json.loads((tmp_path / "out" / "results.json").read_text())["parts"]
    assert parts["scanning"]["error"] == "no <model>"
    assert "no &lt;model&gt;" in (tmp_path / "out" / "report.html").read_text()
    assert "| packages imported from extras | 0 packages |  |" in (tmp_path / "out" / "tables.md").read_text()
    with pytest.raises(UsageError, match="choose from scanning"):
        run("scaning")


@pytest.mark.parametrize(("part", "cause"), [("front_door", "200 words"), ("documents", "status 1")])
def test_a_part_that_cannot_run_gives_its_cause(run, tmp_path, monkeypatch, part, cause):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    assert run(part) == 1
    assert cause in json.loads((tmp_path / "out" / "results.json").read_text())["parts"][part]["error"]


def test_a_process_that_fails_gives_no_figure():
    with pytest.raises(PasaError, match="status 1: broken"):
        figures.cost([sys.executable, "-c", "raise SystemExit('broken')"])


@pytest.mark.slow
def test_scanning_compares_with_each_peer(profile_dir, monkeypatch):
    monkeypatch.setattr(scanning, "_ROUNDS", 1)
    monkeypatch.setattr(scanning, "find_spec", lambda name: None)
    monkeypatch.delenv("PASA_VLLM_PYTHON", raising=False)
    corpus, rate, _, _, tokenizer, kgw, vllm, *_ = scanning.measure(profile_dir, TEXTS, tokens=500)
    assert 500 <= corpus["value"] < 600 and vllm["value"] is None
    for peer in (tokenizer, kgw):
        assert peer["ratio"] == pytest.approx(rate["value"] / peer["value"])


@pytest.mark.slow
def test_the_surrogate_is_compared_in_both_precisions(tiny_model, tmp_path):
    toy.make_profile(tmp_path / "tiny", model=tiny_model)
    rows = {row["what"]: row["value"] for row in surrogate.measure(tmp_path / "tiny", TEXTS, 500, prompts=4)}
    assert rows["short marked texts"] == 16 and rows["found in float32"] > 0 and rows["sample"] > 100


def test_a_device_measures_its_one_part_with_no_model_or_text(pasa, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "measure", lambda device: [figures.row(device, 1, "ms")])
    assert pasa("bench", "speed", "--device", "cuda", "--out", tmp_path)[0] == 0
    parts = json.loads((tmp_path / "results.json").read_text())["parts"]
    assert [(name, part["rows"][0]["what"]) for name, part in parts.items()] == [("batches", "cuda")]
    status, _, errors = pasa("bench", "speed", "--device", "cuda", "--only", "service", "--out", tmp_path)
    assert (status, "drop --only" in errors) == (2, True)


@pytest.mark.parametrize("model", [None, batches.Shapes(layers=1, hidden=512, feed_forward=8, context=2)])
def test_the_batched_marker_is_timed_with_and_without_drafts(model):
    rows = batches.measure("cpu", width=2000, batches=(2,), repeats=3, model=model)
    marked = [row for row in rows if "ratio" in row]
    assert len(marked) == 4 and "3 drafts" in marked[-1]["what"]
    assert all(row["ratio"] != 0 for row in marked)
