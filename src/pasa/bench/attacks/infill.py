"""Making T5 fill every gap in a passage. Importing this imports torch."""

from collections.abc import Sequence

import torch

from pasa.bench.attacks.generation import Writer
from pasa.errors import ModelError

SPACE = "\u2581"


class Infiller:
    """Fills passages of up to `gaps` sentinels. A mask is added to logits, and bars tokens with -inf."""

    def __init__(self, writer: Writer, gaps: int, temperature: float) -> None:
        self.writer, self.temperature = writer, temperature
        vocabulary = writer.tokenizer.get_vocab()
        try:
            self.sentinels = [vocabulary[f"<extra_id_{i}>"] for i in range(gaps + 2)]
        except KeyError as error:
            raise ModelError(
                f"{writer.model.name_or_path!r} has no mask token {error}: name a T5 model for this attack"
            ) from error
        self.end, self.space = writer.tokenizer.eos_token_id, vocabulary.get(SPACE)
        special = set(writer.tokenizer.all_special_ids)
        plain = {
            piece: i for piece, i in vocabulary.items() if i not in special and "<extra_id_" not in piece
        }
        self.text_mask = self._only(list(plain.values()))
        self.opening_mask = self._only([i for piece, i in plain.items() if piece.startswith(SPACE)])
        self.visible_mask = self._only([i for i in plain.values() if i != self.space])

    def _only(self, ids: list[int]) -> torch.Tensor:
        mask = torch.full((self.writer.model.config.vocab_size,), -torch.inf, device=self.writer.model.device)
        mask[ids] = 0
        return mask

    def __call__(self, passages: Sequence[str], limits: list[list[int]]) -> list[list[str]]:
        """`limits` holds, for each passage, the most tokens that each of its fills may take."""
        rows = self.writer.generate(
            self.writer.tokenizer(list(passages))["input_ids"],
            self.temperature,
            [FillEveryGap(self, limits)],
            max_new_tokens=max(sum(row) + len(row) for row in limits) + 1,
        )
        return [self._fills(row, len(gaps)) for row, gaps in zip(rows, limits, strict=True)]

    def _fills(self, ids: list[int], count: int) -> list[str]:
        marks = [ids.index(sentinel) for sentinel in self.sentinels[: count + 1]]
        return [" ".join(self.writer.decode(ids[marks[i] + 1 : marks[i + 1]]).split()) for i in range(count)]


class FillEveryGap:
    """A logits processor that holds T5 to its format: each sentinel in turn, then a fill that starts a word.

    Left alone, T5 skips sentinels, stops early or runs on, and the true rate strays from the stated one.
    """

    def __init__(self, infiller: Infiller, limits: list[list[int]]) -> None:
        self.infiller, self.limits = infiller, limits
        self.gap = [-1] * len(limits)
        self.length = [0] * len(limits)

    def __call__(self, ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        for row, last in enumerate(ids[:, -1].tolist()):
            self.length[row] += 1
            if last == self.infiller.sentinels[self.gap[row] + 1]:
                self.gap[row], self.length[row] = self.gap[row] + 1, 0
            self._restrict(scores[row], self.gap[row], self.length[row], self.limits[row], last)
        return scores

    def _restrict(self, scores: torch.Tensor, gap: int, length: int, limits: list[int], last: int) -> None:
        infiller = self.infiller
        following = infiller.end if gap == len(limits) else infiller.sentinels[gap + 1]
        if gap in (-1, len(limits)) or length >= limits[gap]:
            scores.fill_(-torch.inf)[following] = 0
        elif length == 0:
            scores += infiller.opening_mask
        elif last == infiller.space:
            scores += infiller.visible_mask
        else:
            closing = torch.maximum(scores[following], scores[infiller.end])
            scores += infiller.text_mask
            scores[following] = closing
