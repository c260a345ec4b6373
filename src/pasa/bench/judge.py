"""How surprised another model is by a text."""

import torch

from pasa import models
from pasa.bench.decoding import load_quick
from pasa.bench.interfaces import Sample


class Judge:
    def __init__(self, name: str, device: str | None) -> None:
        self._tokenizer, self._model = load_quick(name, device)

    @torch.inference_mode()
    def surprise(self, sample: Sample) -> float | None:
        """Mean nats for each of the text's tokens, after its prompt; None for a text with no tokens."""
        prompt, text = (
            self._tokenizer(part, add_special_tokens=False)["input_ids"]
            for part in (sample.prompt, sample.text)
        )
        limit = models.context_length(self._model) or 4096
        lead = [models.start_token(self._tokenizer), *prompt[-(limit // 2) :]]
        ids = torch.tensor((lead + text)[:limit], device=self._model.device)
        if not text:
            return None
        logits = self._model(ids[None], use_cache=False).logits[0, len(lead) - 1 : -1]
        return float(torch.nn.functional.cross_entropy(logits.float(), ids[len(lead) :]))
