import json
from contextlib import closing

import pytest
import toy

from pasa import Detector, Profile
from pasa.generating.journal import Journal
from pasa.profiles import keyring

ROWS = [{"id": "é", "prompt": " baca\u2028é"}, {"id": 7, "prompt": " deler"}, {"id": "c", "prompt": " deler"}]
CONTENT = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)


@pytest.fixture(scope="module")
def profile_dir(tmp_path_factory, tiny_model):
    return toy.make_profile(tmp_path_factory.mktemp("toy"), model=tiny_model).keyring_path.parent


@pytest.fixture
def generate(pasa, profile_dir):
    return lambda *arguments: pasa("generate", "--profile", profile_dir, *arguments)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in.jsonl").write_text(CONTENT, "utf-8")
    return tmp_path / "in.jsonl"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.jsonl"


@pytest.fixture
def batch(generate, source, output):
    settings = ["--max-new-tokens", 4, "--batch-size", 1, "--seed", 0]
    return lambda *arguments: generate("--input", source, "--output", output, *settings, *arguments)


@pytest.fixture
def no_model(monkeypatch):
    """Call it once no model may load any more."""
    return lambda: monkeypatch.setattr("pasa.cli.generate._load_engine", lambda *_: pytest.fail("loaded"))


def rows(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_refused(outcome, cause):
    status, out, err = outcome
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.slow
def test_one_prompt_gives_marked_text_and_nothing_but_its_evidence(generate, profile):
    status, out, err = generate(" baca", "--max-new-tokens", 80)
    assert status == 0
    assert Detector(profile, fast=True).detect(out).marked
    assert err.startswith("80 tokens, ")
    assert err.endswith(" nats of evidence\n")


def test_a_tenant_is_named_by_the_text_and_pins_the_output(generate, batch, output, profile_dir):
    keyring.edit(Profile.load(profile_dir).keyring_path, lambda ring: ring.with_tenants(["acme", "zenith"]))
    assert batch("--tenant", "acme", "--max-new-tokens", 60)[0] == 0
    results = Detector(profile_dir, fast=True).detect_many([row["text"] for row in rows(output)])
    assert [result.tenant for result in results] == ["acme"] * 3
    assert_refused(batch("--tenant", "zenith", "--max-new-tokens", 60), 'tenant="acme"')
    assert_refused(generate(" baca", "--tenant", "nobody"), "nobody")
    assert_refused(generate(" baca", "--tenant", "acme", "--no-mark"), "no tenant")


def test_no_mark_samples_plainly_and_may_be_greedy(generate, profile):
    _, out, err = generate(" baca", "--max-new-tokens", 60, "--no-mark")
    assert not Detector(profile, fast=True, fpr=1e-8).detect(out).marked
    assert err == "60 tokens, not marked\n"
    assert generate(" baca", "--max-new-tokens", 2, "--no-mark", "--temperature", 0)[0] == 0


def test_weak_evidence_draws_a_warning(generate, batch):
    assert "warning: under 50 nats" in generate(" baca", "--max-new-tokens", 2)[2]
    assert "warning: 3 of them" in batch("--max-new-tokens", 2)[2]


def test_a_file_gets_marked_rows_in_order(batch, output, profile):
    assert batch("--max-new-tokens", 80, "--batch-size", 2)[:2] == (0, "")
    assert [(row["id"], row["tokens"]) for row in rows(output)] == [("é", 80), (7, 80), ("c", 80)]
    assert all(Detector(profile, fast=True).detect(row["text"]).marked for row in rows(output))


def test_under_one_seed_a_repeated_prompt_gets_another_answer(batch, output):
    batch()
    assert rows(output)[1]["text"] != rows(output)[2]["text"]


@pytest.mark.parametrize(
    ("past", "junk"), [(-1, b""), (0, b""), (3, b""), (40, b""), (40, b"\0\0"), (0, b"\0")]
)
def test_a_run_cut_anywhere_resumes_to_the_same_file(batch, output, past, junk):
    batch()
    whole = output.read_bytes()
    output.write_bytes(whole[: whole.index(b"\n") + 1 + past] + junk)
    assert "2 marked rows written, 1 already there" in batch()[2]
    assert output.read_bytes() == whole


def test_a_finished_run_loads_no_model(batch, no_model):
    batch()
    no_model()
    assert "0 marked rows written, 3 already there" in batch()[2]


def test_a_file_made_otherwise_is_never_resumed_or_touched(batch, source, output, no_model, tmp_path):
    batch()
    no_model()
    output.write_bytes(torn := output.read_bytes()[:-9])
    other = toy.make_profile(tmp_path / "other").keyring_path.parent
    assert_refused(batch("--no-mark"), "marked=true, not false")
    assert_refused(batch("--temperature", 0.7), "temperature=1.0, not 0.7")
    assert_refused(batch("--model", "another"), "model=")
    assert_refused(batch("--profile", other), "profile=")
    source.write_text(CONTENT.replace("baca", "tina"), "utf-8")
    assert_refused(batch(), "has changed")
    assert output.read_bytes() == torn


@pytest.mark.parametrize("content", ["my notes", "my notes\n", '{"id": 7, "text": "theirs"}', '{"id": 7,\n'])
def test_someone_elses_file_is_left_alone(batch, output, content):
    output.write_text(content)
    assert_refused(batch(), "not a row that")
    assert output.read_text() == content


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_the_input_is_never_the_output(batch, source, output, link):
    getattr(output, link)(source)
    assert_refused(batch(), "is the input")
    assert source.read_text("utf-8") == CONTENT


def test_two_runs_cannot_share_an_output(batch, output):
    with closing(Journal.open(output, {})):
        assert_refused(batch(), "another run")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_files_as_people_save_them_hold_the_same_prompts(batch, source, no_model, encoding, newline):
    batch()
    no_model()
    source.write_text("\n" + CONTENT.replace("\n", "\n  \n"), encoding, newline=newline)
    assert "3 already there" in batch()[2]


def test_rows_without_ids_are_numbered(batch, source, output):
    source.write_text('{"prompt": " baca"}\n\n{"prompt": " tina"}')
    batch()
    assert [row["id"] for row in rows(output)] == [1, 2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"id": "7", "prompt": "x"}', "line 4: id '7' is also on line 2"),
        ('{"id": 8, "text": "x"}', 'line 4 has no "prompt"'),
        ('{"id": 8, "prompt": null}', 'line 4 has no "prompt"'),
        ('{"id": [8], "prompt": "x"}', 'line 4: "id" must be'),
        ('{"id": 8, "prompt": "x', "line 4 is not a JSON object"),
        pytest.param("[" * 10**5, "line 4 is not a JSON object", id="nested"),
    ],
)
def test_a_bad_row_stops_the_run_before_it_starts(batch, source, output, no_model, line, cause):
    no_model()
    source.write_text(CONTENT + line, "utf-8")
    assert_refused(batch(), cause)
    assert not output.exists()


def test_a_prompt_past_the_context_is_named_and_earlier_rows_are_kept(batch, source, output):
    source.write_text(CONTENT + json.dumps({"id": "long", "prompt": toy.plain_text(330)}), "utf-8")
    assert_refused(batch("--batch-size", 8), "line 4 (id 'long')")
    assert len(rows(output)) == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["hi", "--temperature", 0], "greedy"),
        (["hi", "--top-k", 1], "top_k=1"),
        (["hi", "--batch-size", 0], "batch size"),
        (["hi", "--engine", "llama.cpp"], "--model FILE.gguf"),
        (["hi", "--output", "out"], "either one PROMPT"),
        (["--input", "in"], "either one PROMPT"),
        (["--input", "in", "--output", "-"], "/dev/stdout"),
        (["--input", "/dev/null", "--output", "out"], "has no prompts"),
        ([], "either one PROMPT"),
    ],
)
def test_wrong_calls_are_refused_before_a_model_loads(generate, no_model, arguments, cause):
    no_model()
    assert_refused(generate(*arguments), cause)
