import pytest

SUITE = """
format = 1
title = "t"
corpus = "d"
data.d = { builtin = "python-docs" }
rigs.r = { model = "m", surrogate = "s", data = "d" }
schemes.mine = { use = "paper", options = { window = 2 }, map = { clusters = 4 } }
attacks.cut = { use = "delete", options = { rate = 0.1 } }
tables = [{ id = "t", title = "t", rig = "r", schemes = ["mine", "kgw"], attacks = ["cut"] }]
"""
EVERY_SCHEME = {"paper", "layered", "kgw", "unigram", "gumbel", "synthid", "dawa", "exp-edit", "awti", "sir"}


def listed(output):
    cells, loads = output.split("would load")
    return [line.strip() for line in cells.splitlines()[1:]], loads


@pytest.mark.parametrize("name", ["smoke", "cpu"])
def test_shipped_suites_cover_every_scheme(pasa, tmp_path, name):
    status, output, _ = pasa("bench", name, "--dry-run", "--data", tmp_path)
    assert status == 0
    assert {cell.split("/")[1] for cell in listed(output)[0]} >= EVERY_SCHEME


def test_the_dry_run_of_the_papers_suite_lists_the_papers_models(pasa):
    status, output, _ = pasa("bench", "paper", "--dry-run")
    assert status == 0
    for name in (
        "Llama-2-13b-hf",
        "Mixtral",
        "gte-Qwen2-7B",
        "dipper",
        "xxl",
        "gpt-neox-20b",
        "realnewslike",
    ):
        assert name in listed(output)[1]


def test_patterns_choose_cells_and_their_order(pasa, tmp_path):
    path = tmp_path / "suite.toml"
    path.write_bytes(SUITE.replace("\n", "\r\n").encode("utf-8-sig"))
    assert listed(pasa("bench", path, "--dry-run", "--only", "kgw")[1])[0] == ["t/kgw/cut"]
    both = pasa("bench", path, "--dry-run", "--only", "kgw", "--only", "t/*/cut")[1]
    assert listed(both)[0] == ["t/kgw/cut", "t/mine/cut"]
    assert "no cell matches 'nope'" in pasa("bench", path, "--dry-run", "--only", "nope")[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format: Input should be 1"),
        ("format = 1", "format = ", "not valid UTF-8 TOML"),
        ("format = 1", "format = 1\nx = " + "[" * 5000, "not valid UTF-8 TOML"),
        ("format = 1", "format = 1\n" + "#" * 2**20, "larger than 1 MiB"),
        ("format = 1", "format = 1\nkeyz = 2", "keyz: Extra inputs"),
        ("format = 1", "format = 1\nplugins = ['absent.py']", "must be a Python file"),
        ('rig = "r"', 'rig = "x"', "there is no rig 'x'"),
        ('rig = "r"', 'rig = "r", texts = 0', "tables.0.texts"),
        ('rig = "r"', 'rig = "r", axis = { label = "w", values = [1] }', "one axis value for each"),
        ('attacks = ["cut"]', 'kind = "quality"', "needs a rig with a judge"),
        ('model = "m"', 'model = "m", top_k = 1', "cannot carry a mark"),
        ('"kgw"', '"kgx"', "there is no scheme 'kgx'"),
        ('"kgw"', '"unmarked"', "cannot list 'unmarked'"),
        ('"kgw"', '"kgw", "kgw"', "twice"),
        ("window = 2", "window = 0", "window must be"),
        ("window = 2", "widow = 2", "no parameter 'widow'"),
        ("clusters = 4", "k = 4", "no option 'k'"),
        ("clusters = 4", "clusters = 'many'", "at least 2 clusters"),
        ("rate = 0.1", "rate = 2", "rate must be"),
        ("rate = 0.1", "rat = 0.1", "attack 'delete' takes rate"),
        ('use = "delete"', 'use = "delete", after = "cut"', "comes after itself"),
        ('builtin = "python-docs"', 'file = "x.jsonl"', "pass --data"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_suite_is_refused_in_one_line_before_any_work(pasa, tmp_path, old, new, message):
    (tmp_path / "suite.toml").write_text(SUITE.replace(old, new))
    status, output, error = pasa("bench", tmp_path / "suite.toml", "--out", tmp_path / "out")
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nope", "--dry-run"], "cpu, paper, smoke"),
        (["smoke"], "--out must name a folder"),
        (["smoke", "--dry-run", "--data", "absent"], "--data must name a folder"),
        (["speed", "--dry-run"], "takes only"),
    ],
)
def test_a_wrong_call_is_explained(pasa, arguments, message):
    status, _, error = pasa("bench", *arguments)
    assert status == 2
    assert message in error
