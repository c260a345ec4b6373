import json

import pytest
import toy

from pasa import Detector
from pasa.bench.threats import borrowing, framing, learning
from pasa.core.keys import Key


def test_a_quotation_is_flagged_where_it_stands(profile):
    forgery = borrowing.quote(60, toy.marked_text(profile), toy.plain_text(seed=9))
    summary = borrowing.summarise([forgery], [Detector(profile, fast=True).detect(forgery[0])])
    assert summary["flagged as verbatim"]["value"] == 1
    assert summary["median span overlap"]["value"] > 0.3


def test_the_rarest_words_are_the_ones_borrowed(profile):
    common, rare, rarer = (toy.WORDS[rank] for rank in (0, 500, 700))
    text, _ = borrowing.scatter_rare_words(profile, 2, f"{common} {rare} {rarer} {rare}", "a b c")
    assert text == f"a {rare} b {rarer} c"


@pytest.mark.slow
def test_the_forger_learns_the_key_that_it_watched_and_no_other():
    model, key = learning.ToyModel(), Key(bytes(32))
    scheme, features = learning.targets(model)["unigram"]
    forgeries = learning.forge(model, features, model.responses(scheme, key, 60))[:10]
    assert max(scheme.score(scheme.read(text), key).log_p for text in forgeries) < -7
    assert min(scheme.score(scheme.read(text), Key(bytes([1] * 32))).log_p for text in forgeries) > -7


@pytest.mark.slow
@pytest.mark.parametrize("one_key_for_all", [False, True])
def test_a_forger_of_one_tenant_has_no_other_named_unless_they_share_a_key(monkeypatch, one_key_for_all):
    if one_key_for_all:
        subkey = Key.subkey
        monkeypatch.setattr(Key, "subkey", lambda key, domain: subkey(key, domain.partition("/")[0]))
    [row] = framing.measure(volumes=[60], keys=1, forgeries=10, tenants=5)
    assert (row["another named, its own left out"]["value"] > 0.3) == one_key_for_all
    assert one_key_for_all or row["its own tenant named"]["value"] > 0.3


@pytest.mark.slow
def test_the_command_writes_its_files_and_keeps_earlier_parts(pasa, tmp_path, monkeypatch):
    measure = learning.measure
    monkeypatch.setattr(learning, "measure", lambda: measure(volumes=[5], keys=1))
    assert pasa("bench", "threats", "--only", "learning", "--out", tmp_path)[0] == 0
    rows = json.loads((tmp_path / "results.json").read_text())["learning"]
    assert {row["scheme"] for row in rows} == {"paper", "unigram", "layered"}
    assert "grouped by lane" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr(framing, "measure", lambda: [{"<heading>": "<cell>"}])
    assert pasa("bench", "threats", "--only", "framing", "--out", tmp_path)[0] == 0
    assert json.loads((tmp_path / "results.json").read_text())["learning"] == rows
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in page for text in ("grouped by lane", "&lt;heading&gt;", "&lt;cell&gt;"))
    assert pasa("bench", "threats", "--only", "guessing", "--out", tmp_path)[0] == 2
