"""The embedder and the small networks of SIR and AWTI. Importing this imports torch."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch.nn import functional
from tqdm import trange

from pasa import models
from pasa.core.arrays import Floats
from pasa.errors import UsageError

_PASSAGES = 1536
_WORDS = (8, 80)
_KEPT_WORDS = 0.7
_HIDDEN = 512
_STEPS, _BATCH = 240, 96


@lru_cache(maxsize=2)
def _embedder(name: str, device: str | None) -> Any:
    from sentence_transformers import SentenceTransformer

    place = models.pick_device(device)
    with models.loading(name):
        return SentenceTransformer(name, device=str(place), model_kwargs={"dtype": models.quick_dtype(place)})


def embed(name: str, device: str | None, texts: Sequence[str]) -> Floats:
    """Unit vectors. Small batches waste little on padding, since the library sorts by length."""
    model = _embedder(name, device)
    vectors = model.encode(list(texts), batch_size=8, convert_to_tensor=True, show_progress_bar=False)
    return functional.normalize(vectors.float()).cpu().numpy()


def apply(layers: Mapping[str, Any], vectors: Any) -> Any:
    """Four linear layers, the middle two residual, with centred outputs. Takes NumPy arrays or tensors."""
    hidden = (vectors - layers["centre"]) @ layers["in"]
    for block in "12":
        hidden = hidden + (hidden @ layers[f"weight{block}"] + layers[f"bias{block}"]).clip(min=0)
    outputs = hidden @ layers["out"]
    return outputs - outputs.mean(-1)[:, None]


def train(
    kind: str, slots: int, embedder: str, device: str | None, corpus: Sequence[str]
) -> dict[str, Floats]:
    vectors = _training_vectors(embedder, device, tuple(corpus))
    # The first use may come from inside a sampling loop, where gradients are off.
    with torch.inference_mode(False), torch.enable_grad():
        return _fit(torch.tensor(vectors), slots, _LOSSES[kind])


@lru_cache(maxsize=1)
def _training_vectors(embedder: str, device: str | None, corpus: tuple[str, ...]) -> Floats:
    """Passages of the corpus in row 0, and in row 1 the same with some words dropped."""
    documents = [words for text in corpus if len(words := text.split()) >= _WORDS[0]]
    if len(documents) < 2:
        raise UsageError(f"SIR and AWTI train on human text: give at least 2 texts of {_WORDS[0]} words")
    rng = np.random.default_rng(0)
    whole, shortened = [], []
    for number in range(min(_PASSAGES, 16 * len(documents))):
        words = documents[number % len(documents)]
        length = min(int(rng.integers(*_WORDS)), len(words))
        passage = words[int(rng.integers(len(words) - length + 1)) :][:length]
        whole.append(" ".join(passage))
        shortened.append(" ".join(word for word in passage if rng.random() < _KEPT_WORDS))
    return embed(embedder, device, whole + shortened).reshape(2, len(whole), -1)


Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def _fit(vectors: torch.Tensor, slots: int, loss: Loss) -> dict[str, Floats]:
    generator = torch.Generator().manual_seed(0)

    def weight(rows: int, columns: int, gain: float) -> torch.Tensor:
        return (torch.randn(rows, columns, generator=generator) * gain / rows**0.5).requires_grad_()

    learned = {"in": weight(vectors.shape[-1], _HIDDEN, 1), "out": weight(_HIDDEN, slots, 1)}
    for block in "12":
        learned[f"weight{block}"] = weight(_HIDDEN, _HIDDEN, 0.3)
        learned[f"bias{block}"] = torch.zeros(_HIDDEN, requires_grad=True)
    layers = {**learned, "centre": vectors.mean((0, 1))}
    optimiser = torch.optim.Adam(learned.values(), lr=3e-4)
    for _ in trange(_STEPS, desc="training a baseline's network", unit="step", disable=None):
        batch = vectors[:, torch.randperm(vectors.shape[1], generator=generator)[:_BATCH]].flatten(0, 1)
        optimiser.zero_grad()
        outputs = apply(layers, batch)
        (loss(batch, outputs) + _imbalance(outputs)).backward()
        optimiser.step()
    return {name: tensor.detach().numpy() for name, tensor in layers.items()}


def _imbalance(outputs: torch.Tensor) -> torch.Tensor:
    """Each text should turn half of the slots green, and each slot be green for half of the texts."""
    signs = torch.tanh(3 * outputs / outputs.std(dim=1, keepdim=True))
    return signs.mean(0).abs().mean() + signs.mean(1).abs().mean()


def _sir_loss(vectors: torch.Tensor, outputs: torch.Tensor) -> torch.Tensor:
    """The outputs' cosines follow the inputs', stretched about their mean."""
    similarity, directions = vectors @ vectors.T, functional.normalize(outputs)
    return (directions @ directions.T - torch.tanh(20 * (similarity - similarity.mean()))).abs().mean()


def _awti_loss(vectors: torch.Tensor, outputs: torch.Tensor) -> torch.Tensor:
    """Distances from 0 to 2 are stretched to run from -2 to 4, and a shortened passage stays put."""
    whole, shortened = outputs.chunk(2)
    stretched = 3 * torch.pdist(vectors.chunk(2)[0]) - 2
    return (torch.pdist(whole) - stretched).abs().mean() + (whole - shortened).norm(dim=1).mean()


_LOSSES: dict[str, Loss] = {"sir": _sir_loss, "awti": _awti_loss}
