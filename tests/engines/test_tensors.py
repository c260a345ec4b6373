"""The device path runs here on CPU tensors."""

import numpy as np
import pytest
import torch

from pasa.engines import tensors
from pasa.engines.vllm import cuts
from pasa.engines.vllm.cuts import Cut, shortlists
from pasa.errors import MarkingError

CUTS = [
    Cut(),
    Cut(0.7, top_k=20),
    Cut(1.3, top_k=2000, top_p=0.8),
    Cut(top_k=10**6),
    Cut(0.5, top_p=0.9),
    Cut(2.0, top_p=0.3),
    Cut(0.8, min_p=0.05),
    Cut(1.5, 0.01, 40, 0.7),
    Cut(1.5, min_p=0.001, top_p=0.6),
]


def logits_for(rows, seed=0, width=9001):
    return 3 * torch.randn(rows, width, generator=torch.Generator().manual_seed(seed))


def by_sorting(row, cut):
    """The definition, in double precision."""
    probabilities = (row.double() / cut.temperature).softmax(0)
    probabilities[probabilities < cut.min_p * probabilities.max()] = 0
    if 0 < cut.top_k < len(row):
        probabilities[row < row.topk(cut.top_k).values[-1]] = 0
    if cut.top_p < 1:
        ascending, order = (probabilities / probabilities.sum()).sort(stable=True)
        probabilities[order[ascending.cumsum(0) <= 1 - cut.top_p]] = 0
    return (probabilities / probabilities.sum()).numpy()


@pytest.mark.parametrize("select", [tensors.survivors, tensors.gathered_survivors])
@pytest.mark.parametrize("kind", ["plain", "tied", "masked", "nearly all masked"])
def test_cuts_match_their_definition(monkeypatch, select, kind):
    monkeypatch.setattr(cuts, "survivors", select)
    logits = logits_for(len(CUTS))
    if kind == "tied":
        logits = logits.round()
    elif kind != "plain":
        logits[:, (3 if kind == "nearly all masked" else 6000) :] = -torch.inf
    for row, cut, shortlist in zip(logits, CUTS, shortlists(logits, CUTS), strict=True):
        tokens, probabilities = shortlist.candidates()
        expected = by_sorting(row, cut)
        assert sorted(tokens) == np.flatnonzero(expected).tolist(), cut
        assert probabilities == pytest.approx(expected[tokens], rel=1e-4)


def test_only_survivors_leave_the_device(monkeypatch):
    copied = []
    monkeypatch.setattr(cuts, "survivors", tensors.gathered_survivors)
    monkeypatch.setattr(torch.Tensor, "cpu", lambda tensor: copied.append(tensor.numel()) or tensor)
    logits = logits_for(31, width=50_000)
    shortlists(logits, [Cut(), *[Cut(0.7, top_k=20), Cut(0.7, min_p=0.1), Cut(0.5, top_p=0.9)] * 10])
    assert 50_000 < sum(copied) < 2 * 50_000


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("fault", ["nan", "inf", "empty"])
def test_a_bad_row_raises_and_spares_the_others(cut, fault):
    logits = logits_for(2)
    if fault == "empty":
        logits[0] = -torch.inf
    else:
        logits[0, -1] = float(fault)
    bad, good = shortlists(logits, [cut, cut])
    with pytest.raises(MarkingError):
        bad.candidates()
    assert good.candidates()[1].sum() == pytest.approx(1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_forcing_some_rows_leaves_the_rest(dtype):
    logits = logits_for(3, width=5).to(dtype)
    untouched = logits[1].clone()
    tensors.force_rows(logits, [0, 2], [4, 1])
    assert logits[[0, 2]].isfinite().nonzero().tolist() == [[0, 4], [1, 1]]
    assert torch.equal(logits[1], untouched)
