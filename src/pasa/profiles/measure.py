"""What a map needs from models: the embedding of each form, and the frequency of each token."""

from typing import Any

import numpy as np
import torch
from tqdm import trange

from pasa import models
from pasa.core.arrays import Floats
from pasa.errors import ModelError

_TEXTS, _STEPS = 64, 96
_ZIPF_SHARE = 0.1


def embed(
    forms: list[str], embedder: str, template: str, trust_remote_code: bool, device: str | None
) -> Floats:
    """Unit vectors. A form that is empty, or that the embedder cannot spell, gets zeros."""
    from sentence_transformers import SentenceTransformer

    place = models.pick_device(device)
    with models.loading(embedder):
        model = SentenceTransformer(
            embedder,
            device=str(place),
            trust_remote_code=trust_remote_code,
            model_kwargs={"dtype": models.quick_dtype(place)},
        )
    unknown = getattr(model.tokenizer, "unk_token_id", None)
    spellings = model.tokenizer(forms, add_special_tokens=False)["input_ids"]
    known = [number for number, ids in enumerate(spellings) if ids and unknown not in ids]
    if not known:
        raise ModelError(f"the embedder {embedder!r} knows no word of this vocabulary: choose another")
    known.sort(key=lambda number: len(spellings[number]))
    parts = []
    for start in trange(0, len(known), 512, desc="embedding the vocabulary", unit="batch", disable=None):
        texts = [template.replace("{}", forms[number]) for number in known[start : start + 512]]
        parts.append(model.encode(texts, batch_size=512, convert_to_tensor=True).float().cpu())
    found = torch.nn.functional.normalize(torch.cat(parts)).numpy()
    vectors = np.zeros((len(forms), found.shape[1]), np.float32)
    vectors[known] = found
    return vectors


@torch.inference_mode()
def token_frequency(name: str, size: int, device: str | None) -> Floats:
    """The model's mean next-token distribution over its own samples, so that no corpus is needed.

    A little of Zipf's law by id stands in for the topics that so few samples miss.
    """
    place = models.pick_device(device)
    model: Any = models.load_language_model(name, place)
    generator = torch.Generator().manual_seed(0)
    tokens = torch.full((_TEXTS, 1), models.start_token(models.load_tokenizer(name)), device=place)
    total = torch.zeros(size, dtype=torch.float64)
    state: dict[str, Any] = {}
    steps = min(_STEPS, models.context_length(model) or _STEPS)
    for step in trange(steps, desc="estimating token frequencies", unit="step", disable=None):
        output = model(tokens, use_cache=True, **state)
        state = next({kind: output[kind]} for kind in ("cache", "past_key_values") if kind in output)
        probabilities = output.logits[:, -1, :size].float().softmax(-1).cpu()
        if probabilities.isnan().any():
            raise ModelError(f"{name!r} gave NaN logits: choose another surrogate, or another device")
        if step >= steps // 12:  # openings are not running text
            total[: probabilities.shape[1]] += probabilities.sum(0)
        # Small models fall into runs of one token, such as newlines, that would swamp the estimate.
        probabilities.scatter_(1, tokens.cpu().clamp(max=probabilities.shape[1] - 1), 0)
        cumulative = probabilities.cumsum(-1)
        targets = torch.rand(_TEXTS, 1, generator=generator) * cumulative[:, -1:]
        tokens = torch.searchsorted(cumulative, targets).to(place)
    zipf = 1 / (np.arange(size) + 1000)
    mixed = (1 - _ZIPF_SHARE) * (total / total.sum()).numpy() + _ZIPF_SHARE * zipf / zipf.sum()
    return mixed.astype(np.float32)
