"""docs/api.md is the promise: its example runs, and all that it lists exists as listed."""

import dataclasses
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import pasa
from pasa.results import Span

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "api.md").read_text("utf-8")
MEMBERS = {
    "Profile": "create load name model surrogate scheme_name digest",
    "Watermark": "Watermark attach evidence",
    "Detector": "Detector detect detect_many with_options surrogate_of exclude_sha256",
    "Result": "marked to_dict",
    "PasaError": "",
}


def example(page):
    return re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]


def listed(name):
    """Each member in the first column of a name's table, with its parameters if it has any."""
    section = PAGE.split(f"## `{name}`")[1].split("\n## ")[0]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    return dict(re.findall(r"`(\w+)(\(.*?\))?`", cells))


def test_the_public_names_are_these():
    assert sorted(pasa.__all__) == sorted(MEMBERS) == sorted(re.findall(r"^## `(\w+)`", PAGE, re.MULTILINE))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name == "Watermark" else []) for name in MEMBERS]
)
def test_members_exist_with_the_listed_parameters(name):
    owner = getattr(pasa, name)
    fields = {field.name for field in dataclasses.fields(owner)} if dataclasses.is_dataclass(owner) else set()
    assert list(listed(name)) == MEMBERS[name].split()
    for member, parameters in listed(name).items():
        if parameters:
            signature = inspect.signature(owner if member == name else getattr(owner, member))
            assert [p for p in signature.parameters if p != "self"] == re.findall(r"\w+", parameters)
        else:
            assert member in fields or hasattr(owner, member)


def test_the_fields_are_listed_and_those_of_the_first_release_keep_their_places():
    table = (DOCS / "verdicts.md").read_text("utf-8").split("## Fields")[1].split("\n## ")[0]
    documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    of_result, of_span = ([field.name for field in dataclasses.fields(each)] for each in (pasa.Result, Span))
    assert sorted(documented) == sorted(of_result + of_span)
    first = "verdict reason p_value log10_p tokens match spans profile key_id hits disguises detail"
    assert (" ".join(of_result[:12]), of_span[:2]) == (first, ["start", "end"])


@pytest.mark.slow
def test_the_example_marks_and_detects(tiny_model, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("pasa.profiles.measure.embed", lambda forms, *_: np.zeros((len(forms), 2)))
    monkeypatch.setenv("PASA_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    exec(example(PAGE).replace("HuggingFaceTB/SmolLM2-135M-Instruct", str(tiny_model)), {})
    assert capsys.readouterr().out.startswith("marked ")


def test_the_theory_example_prints_what_its_comments_say(capsys):
    code = example((DOCS / "paper.md").read_text("utf-8"))
    exec(code, {})
    assert capsys.readouterr().out.split() == re.findall(r"# (\S+)", code) == ["0.3", "0.2"]
