import json
from pathlib import Path

import pytest

from pasa.bench.report import tables

RESULTS = Path(__file__).parents[2] / "docs/results/results.json"


def test_a_table_is_written_in_three_forms_and_its_cells_stay_text(tmp_path):
    figure = {"value": 0.5, "low": 0.25, "high": 0.75, "n": 8}
    table = tables.Table("A & B", [{"name": "<b>|", "found": figure, "overlap": None}])
    tables.write(tmp_path, "Title", {"rows": [1]}, [table])
    assert tables.earlier_results(tmp_path) == {"format": 1, "rows": [1]}
    assert "<td>&lt;b&gt;|</td><td>0.5 (0.25-0.75), n=8</td>" in (tmp_path / "report.html").read_text("utf-8")
    assert r"| <b>\| | 0.5 (0.25-0.75), n=8 |  |" in (tmp_path / "tables.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("planted", [0, 8])
def test_a_planted_row_says_so(planted):
    from pasa.bench.report.page import render

    results = json.loads(RESULTS.read_bytes())
    cell = next(cell for cell in results["cells"] if cell["status"] == "done" and cell["figures"])
    page = render({**results, "cells": [{**cell, "planted": planted, "roc": []}]})
    assert ("(planted)" in page, "Draws for each text: 8." in page) == (bool(planted), bool(planted))
