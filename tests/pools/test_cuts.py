import numpy as np
import pytest
import torch

from pasa.kernels.cuts import Cut, survivors, truncate_by_sorting

CUTS = [
    Cut(),
    Cut(0.7, top_k=20),
    Cut(0.7, top_k=3),
    Cut(1.3, top_k=2000, top_p=0.8),
    Cut(top_k=10**6),
    Cut(0.5, top_p=0.9),
    Cut(2.0, top_p=0.3),
    Cut(0.8, min_p=0.05),
    Cut(1.5, 0.01, 40, 0.7),
    Cut(1.5, min_p=0.001, top_p=0.6),
]


def some_logits(kind, seed, width=9001):
    logits = 3 * torch.randn(width, generator=torch.Generator().manual_seed(seed))
    if "masked" in kind:
        logits[(3 if kind == "nearly all masked" else 6000) :] = -torch.inf
    if kind == "best last":
        logits[-1] = 14
    return logits.round() if kind == "tied" else logits


def by_definition(row, cut):
    probabilities = (row.double() / cut.temperature).softmax(0)
    probabilities[probabilities < cut.min_p * probabilities.max()] = 0
    if 0 < cut.top_k < len(row):
        probabilities[row < row.topk(cut.top_k).values[-1]] = 0
    if cut.top_p < 1:
        ascending, order = (probabilities / probabilities.sum()).sort(stable=True)
        probabilities[order[ascending.cumsum(0) <= 1 - cut.top_p]] = 0
    return (probabilities / probabilities.sum()).numpy()


@pytest.mark.parametrize("kind", ["plain", "tied", "masked", "nearly all masked", "best last"])
def test_cuts_match_their_definition(kind):
    for seed, cut in enumerate(CUTS):
        row = some_logits(kind, seed)
        found, expected = survivors(row.numpy(), cut), by_definition(row, cut)
        assert found.tokens.tolist() == np.flatnonzero(expected).tolist(), cut
        assert np.allclose(found.probabilities, expected[found.tokens], rtol=1e-4, atol=0)
        if not cut.min_p:
            top_k, top_p = torch.tensor([min(cut.top_k or len(row), len(row))]), torch.tensor([cut.top_p])
            (kept,) = truncate_by_sorting(row[None] / cut.temperature, top_k, top_p)
            assert kept.isfinite().nonzero().flatten().tolist() == found.tokens.tolist(), cut


def test_a_row_shorter_than_one_fold():
    found = survivors(np.log(np.array([0.1, 0.6, 0.3], np.float32)), Cut(top_k=2))
    assert (found.tokens.tolist(), found.probabilities.tolist()) == ([1, 2], pytest.approx([2 / 3, 1 / 3]))


@pytest.mark.parametrize("place", [0, -1])
@pytest.mark.parametrize("fault", [np.nan, np.inf, None])
def test_a_bad_row_has_no_survivors(fault, place):
    row = some_logits("plain", 0).numpy()
    row[place if fault else slice(None)] = fault or -np.inf
    assert [survivors(row, cut) for cut in CUTS] == [None] * len(CUTS)
