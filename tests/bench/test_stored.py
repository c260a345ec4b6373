"""Write a store with the command, add rewrites, and run a suite on it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import toy

from pasa.bench import plan
from pasa.bench.registry import Registry
from pasa.bench.stored import Store
from pasa.bench.suite import load_suite
from pasa.cli.main import main
from pasa.detection.surrogate import Surrogate
from pasa.errors import UsageError

pytestmark = pytest.mark.slow

HEAD = """
format = 1
title = ""
seed = 20261225
keys = 2
checked = 0
corpus = "toy"
map = { method = "random", clusters = 600 }
data.toy = { file = "toy.jsonl", prompt_characters = 30 }
rigs.r = { model = 'MODEL', surrogate = 'MODEL', data = "toy", top_k = 30 RIG }
"""
TABLE = '[[tables]]\ntitle = ""\nrig = "r"\ntokens = 60\nnegatives = 0\n'
WRITING = HEAD.replace("RIG", "") + TABLE + 'id = "t"\nschemes = ["layered"]\ntexts = 8\n'
READING = (
    HEAD.replace("RIG", ', store = "texts.jsonl", share_replays = true')
    + f"""
[schemes]
eight = {{ use = "layered", fast = true, options = {{ lanes = 8, segment = 128 }} }}
short = {{ use = "layered", fast = true, options = {{ segment = 30 }} }}
asked = {{ use = "layered", fast = true, planted = true }}
[attacks]
other = {{ use = "stored", options = {{ rewrite = "other" }} }}
{TABLE}id = "main"
schemes = ["layered", "eight", "short", "asked", "gumbel", "textseal", "concordmark"]
attacks = ["clean", "other"]
draws = 2
{TABLE}id = "joined"
schemes = ["eight", "gumbel"]
join = 3
{TABLE}id = "some"
schemes = ["eight"]
kinds = ["a"]
temperature = 1.0
"""
)


def bench(folder, suite, *more):
    return [
        "bench",
        str(folder / suite),
        "--data",
        str(folder),
        "--out",
        str(folder / "out"),
        *map(str, more),
    ]


def results(folder):
    cells = json.loads((folder / "out/results.json").read_text())["cells"]
    rows = [json.loads(line) for line in (folder / "out/samples.jsonl").read_text().splitlines()]
    return {c["cell"]: {**c, "rows": [row for row in rows if row["cell"] == c["cell"]]} for c in cells}


def edit_rows(folder, edit):
    rows = [json.loads(line) for line in (folder / "texts.jsonl").read_text().splitlines()]
    edit(rows)
    (folder / "texts.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


@pytest.fixture(scope="module")
def finished(tmp_path_factory, tiny_model):
    folder = tmp_path_factory.mktemp("stored")
    for name, suite in {"write.toml": WRITING, "read.toml": READING}.items():
        (folder / name).write_text(suite.replace("MODEL", str(tiny_model)))
    rows = [{"text": toy.plain_text(40, seed), "kind": "ab"[seed > 2]} for seed in range(8)]
    (folder / "toy.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert main(bench(folder, "write.toml", "--store", folder / "texts.jsonl")) == 0
    edit_rows(folder, lambda rows: [row.update(other=toy.plain_text(60, row["nonce"])) for row in rows[:5]])
    assert main(bench(folder, "read.toml")) == 0
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_a_trace_is_its_texts_own(finished):
    store = Store(finished / "texts.jsonl")
    trace = store.trace(store.texts[0])
    assert toy.tokenizer().decode(trace.tokens.tolist()) == store.texts[0].text
    assert [step.probabilities.sum() for step in trace.steps] == pytest.approx([1] * 60, abs=0.01)
    assert len(store.trace(store.texts[0].model_copy(update={"tokens": 20})).steps) == 20


def test_every_scheme_finds_the_texts_and_not_unrelated_rewrites(finished):
    main_cells = [cell for cell in results(finished).values() if cell["table"] == "main"]
    for cell in main_cells:
        found = cell["figures"]["found_1e-4"]
        assert (found["value"], found["n"]) == ((1, 8) if cell["attack"] == "clean" else (0, 5)), cell["cell"]
    really = {cell["scheme"] for cell in main_cells if "planted_log10_p" not in cell["rows"][0]}
    assert really == {"layered", "eight"}


def test_texts_are_filtered_and_joined_under_one_key(finished):
    cells = results(finished)
    assert [row["id"] for row in cells["some/eight/clean"]["rows"]] == ["t-0", "t-1", "t-2"]
    joined = cells["joined/gumbel/clean"]["rows"]
    assert [(row["id"], row["key"]) for row in joined] == [("t-4+t-2+t-0", 0), ("t-5+t-3+t-1", 1)]
    single = np.mean([row["log10_p"] for row in cells["main/gumbel/clean"]["rows"]])
    assert np.mean([row["planted_log10_p"] for row in joined]) < 2.4 * single


def test_scoring_again_needs_no_forward_pass_and_agrees_with_a_plain_surrogate(folder, monkeypatch):
    def scores(*options):
        assert main(bench(folder, "read.toml", "--redo", "score", *options)) == 0
        return [row["log10_p"] for cell in results(folder).values() for row in cell["rows"]]

    only = ["--only", "main/layered/clean", "--only", "main/concordmark/clean"]
    with monkeypatch.context() as patch:
        patch.setattr(Surrogate, "_states", None)
        shared = scores(*only)
    for path in (folder / "out/cache/replay").glob("?" * 32):
        path.write_bytes(b"cut short")
    assert scores("--only", "textseal") == pytest.approx(shared, rel=0.02)
    suite = folder / "read.toml"
    suite.write_text(suite.read_text().replace("share_replays = true", "share_replays = false"))
    assert scores(*only) == pytest.approx(shared, rel=0.02)


def test_a_store_is_never_overwritten(folder, pasa):
    before = (folder / "texts.jsonl").read_bytes()
    status, _, error = pasa(*bench(folder, "write.toml", "--store", folder / "texts.jsonl"))
    assert status != 0
    assert "its rewrites would be lost" in error
    assert (folder / "texts.jsonl").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": "t-1"}, "line 2: the id 't-1' is used twice"),
        ({"other": None}, "line 1: other: Input should be a valid string"),
        ({"rig": "../r"}, "line 1: rig"),
        ({"steps": "lost"}, "cannot read the distributions of 't-0'"),
        ({"tokens": 61}, "needs 61 steps for 't-0'"),
    ],
)
def test_a_faulty_row_is_named(change, message, folder):
    edit_rows(folder, lambda rows: rows[0].update(change))
    store = Store(folder / "texts.jsonl")
    with pytest.raises(UsageError, match=message):
        store.trace(store.texts[0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 20261225", "", "whose keys need seed = 20261225"),
        (' store = "texts.jsonl",', "", "uses draws, which needs a rig with a store"),
        ('"other" }', '"other" }, after = "delete"', "it can only come first"),
        ("planted = true", "with_prompt = true", "a store holds no prompts"),
        ('kinds = ["a"]', 'kind = "variety"', "needs a rig that generates"),
        ('"concordmark"]', '"kgw"]', "'kgw' cannot be planted"),
        ('kinds = ["a"]', 'kinds = ["c"]', "has too few texts"),
        ("texts.jsonl", "none.jsonl", "there is no store"),
    ],
)
def test_what_a_store_cannot_do_is_refused(old, new, message, folder, pasa):
    suite = folder / "read.toml"
    suite.write_text(suite.read_text().replace(old, new))
    status, _, error = pasa(*bench(folder, "read.toml"))
    assert status != 0
    assert message in error


def test_the_repositorys_suite_needs_no_data_folder_and_generates_nothing():
    suite = load_suite(Path(__file__).parents[2] / "rewrites/suite.toml")
    roles = plan.needs(suite, Registry(), plan.cells(suite), None)
    assert not any("generator" in each for each in roles.values())
    assert [name for name, each in roles.items() if "data" in each] == ["builtin:python-docs"]
