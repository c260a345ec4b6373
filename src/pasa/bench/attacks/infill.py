"""Making T5 fill every gap in a passage. Importing this imports torch."""

from collections.abc import Sequence

import torch

from pasa.bench.attacks.generation import Writer
from pasa.errors import ModelError


class FillEveryGap:
    """A logits processor that holds T5 to its format: each sentinel in turn, then a fill that starts a word.

    Left alone, T5 skips sentinels, stops early or runs on, and the true rate falls short of the stated one.
    `limits` holds, for each row, the most tokens that each of its fills may take.
    """

    def __init__(
        self,
        sentinels: list[int],
        end: int,
        opening: torch.Tensor,
        inner: torch.Tensor,
        limits: list[list[int]],
    ) -> None:
        self.sentinels, self.end, self.limits = sentinels, end, limits
        self.opening, self.inner = opening, inner
        self.gap = [-1] * len(limits)
        self.length = [0] * len(limits)

    def __call__(self, ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        allowed = torch.full_like(scores, -torch.inf)
        for row, last in enumerate(ids[:, -1].tolist()):
            self.length[row] += 1
            if last == self.sentinels[self.gap[row] + 1]:
                self.gap[row], self.length[row] = self.gap[row] + 1, 0
            gap, length, limits = self.gap[row], self.length[row], self.limits[row]
            if gap == len(limits):
                allowed[row, self.end] = 0
            elif gap < 0 or length >= limits[gap]:
                allowed[row, self.sentinels[gap + 1]] = 0
            elif length == 0:
                allowed[row] = scores[row] + self.opening
            else:
                allowed[row] = scores[row] + self.inner
                allowed[row, self.sentinels[gap + 1]] = scores[row, [self.sentinels[gap + 1], self.end]].max()
        return allowed


class Infiller:
    def __init__(self, writer: Writer, gaps: int, temperature: float) -> None:
        self.writer, self.temperature = writer, temperature
        vocabulary = writer.tokenizer.get_vocab()
        try:
            self.sentinels = [vocabulary[f"<extra_id_{i}>"] for i in range(gaps + 2)]
        except KeyError as error:
            raise ModelError(
                f"{writer.model.name_or_path!r} has no mask token {error}: name a T5 model for this attack"
            ) from error
        special = set(writer.tokenizer.all_special_ids)
        plain = {
            piece: i for piece, i in vocabulary.items() if i not in special and "<extra_id_" not in piece
        }
        self.inner = self._only(list(plain.values()))
        self.opening = self._only([i for piece, i in plain.items() if piece.startswith("\u2581")])

    def _only(self, ids: list[int]) -> torch.Tensor:
        bias = torch.full((self.writer.model.config.vocab_size,), -torch.inf, device=self.writer.model.device)
        bias[ids] = 0
        return bias

    def __call__(self, passages: Sequence[str], limits: list[list[int]]) -> list[list[str]]:
        tokenizer = self.writer.tokenizer
        rows = self.writer.generate(
            tokenizer(list(passages))["input_ids"],
            self.temperature,
            max_new_tokens=max(sum(row) + len(row) for row in limits) + 1,
            logits_processor=[
                FillEveryGap(self.sentinels, tokenizer.eos_token_id, self.opening, self.inner, limits)
            ],
        )
        return [self._fills(row, len(gaps)) for row, gaps in zip(rows, limits, strict=True)]

    def _fills(self, ids: list[int], count: int) -> list[str]:
        marks = [ids.index(sentinel) for sentinel in self.sentinels[: count + 1]]
        return [" ".join(self.writer.decode(ids[marks[i] + 1 : marks[i + 1]]).split()) for i in range(count)]
