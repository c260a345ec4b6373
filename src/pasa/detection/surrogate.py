"""Replay texts through a small model, to learn how likely each group of tokens was at each step."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from tokenizers import Tokenizer
from transformers.activations import NewGELUActivation

from pasa import models
from pasa.core.arrays import Floats, Ints
from pasa.detection.bridge import Bridge
from pasa.detection.prompting import ChatFrame, guess_prompt
from pasa.errors import ModelError

_LONGEST_PIECE = 768
_BATCH_TOKENS = 2048
_MOST_PADDING = 32
_BLOCK_ROWS = 96
# The prompt is guessed from so many of a text's first tokens.
_TOPIC_TOKENS = 256


class _Grouping(NamedTuple):
    of_token: torch.Tensor
    size: int


class Surrogate:
    """Logits exist for one block of rows at a time, never for a whole sequence."""

    def __init__(self, name: str, tokenizer: Tokenizer, device: str | None = None, dtype: Any = None) -> None:
        own_tokenizer = models.load_tokenizer(name)
        self._tokenizer, self._chat = tokenizer, ChatFrame.of(own_tokenizer)
        foreign = models.vocabulary_difference(tokenizer, own_tokenizer)
        self._bridge = Bridge(tokenizer, own_tokenizer.backend_tokenizer) if foreign else None
        self.name = name
        self._device = models.pick_device(device)
        self._model = models.load_language_model(
            name, self._device, dtype or models.quick_dtype(self._device)
        )
        _fuse_activations(self._model)
        self._start = models.start_token(own_tokenizer)
        self._known = self._model.get_input_embeddings().num_embeddings
        self._piece = min(models.context_length(self._model) or _LONGEST_PIECE, _LONGEST_PIECE)
        self._head = self._separate_head()

    def replay(
        self,
        texts: Sequence[Ints],
        groups: Ints,
        prompts: Sequence[Ints | None] | None = None,
        as_answers: bool = False,
    ) -> Iterator[tuple[int, Iterator[Floats]]]:
        """Yield each text's index and its blocks of group masses, shortest text first.

        All ids are the profile's. With `as_answers`, a chat model reads each text as its own answer to the
        prompt, which is guessed if it is not known.
        """
        leads = [
            self._lead(text, prompt, as_answers)
            for text, prompt in zip(texts, prompts or [None] * len(texts), strict=True)
        ]
        size = int(groups.max()) + 1
        if (bridge := self._bridge) is None:
            yield from self._replay(texts, leads, groups, size)
            return
        crossings = [bridge.cross(text) for text in texts]
        own_texts = [crossing.own_tokens for crossing in crossings]
        for index, blocks in self._replay(own_texts, leads, bridge.own_groups(groups), size):
            yield index, bridge.carry_back(crossings[index], blocks, groups)

    def _replay(
        self, texts: Sequence[Ints], leads: Sequence[Ints], groups: Ints, size: int
    ) -> Iterator[tuple[int, Iterator[Floats]]]:
        """All ids are the surrogate's own. `size` is the number of groups."""
        inputs = [np.concatenate([lead, text])[:-1] for lead, text in zip(leads, texts, strict=True)]
        grouping = _Grouping(torch.as_tensor(np.array(groups, np.int64), device=self._device), size)
        waiting = sorted(range(len(texts)), key=lambda index: -len(inputs[index]))
        while waiting:
            batch = [waiting.pop()]
            if not len(texts[batch[0]]):
                yield batch[0], iter(())
                continue
            if len(inputs[batch[0]]) > self._piece:
                yield batch[0], self._replay_long(inputs[batch[0]], len(leads[batch[0]]) - 1, grouping)
                continue
            longest = min(self._piece, len(inputs[batch[0]]) + _MOST_PADDING)
            while waiting and len(inputs[waiting[-1]]) <= min(longest, _BATCH_TOKENS // (len(batch) + 1)):
                batch.append(waiting.pop())
            for index, states in zip(batch, self._states([inputs[index] for index in batch]), strict=True):
                yield index, self._masses(states[len(leads[index]) - 1 : len(inputs[index])], grouping)

    def _lead(self, text: Ints, prompt: Ints | None, as_answer: bool) -> Ints:
        """The surrogate's own ids that stand before a text."""
        room, known = self._piece // 2, np.zeros(0, np.int64) if prompt is None else prompt
        if as_answer and self._chat is not None:
            decode = self._tokenizer.decode
            question = decode(known.tolist()) or guess_prompt(decode(text[:_TOPIC_TOKENS].tolist()))
            return self._chat.lead(question, room)
        if self._bridge is not None:
            known = self._bridge.cross(known).own_tokens
        return np.array([self._start, *known[-room:]], np.int64)

    def _replay_long(self, tokens: Ints, done: int, grouping: _Grouping) -> Iterator[Floats]:
        """Overlapping pieces, so that every row has some text before it."""
        start = 0
        while done < len(tokens):
            piece = tokens[start : start + self._piece]
            yield from self._masses(self._states([piece])[0][done - start :], grouping)
            done = start + len(piece)
            start = done - self._piece // 8

    @torch.inference_mode()
    def _states(self, rows: list[Ints]) -> torch.Tensor:
        """What the head takes. Padding is on the right, where a causal model never looks."""
        ids = np.full((len(rows), max(map(len, rows))), self._start)
        for padded, row in zip(ids, rows, strict=True):
            padded[: len(row)] = np.where(row < self._known, row, self._start)
        body = self._model if self._head is None else self._model.base_model
        return body(torch.as_tensor(ids, device=self._device), use_cache=False)[0]

    def _masses(self, states: torch.Tensor, grouping: _Grouping) -> Iterator[Floats]:
        for rows in states.split(_BLOCK_ROWS):
            block = self._block(rows, *grouping).cpu().numpy()
            if np.isnan(block[:, 0]).any():
                raise ModelError(f"the surrogate {self.name!r} gave NaN logits: use another, or --fast")
            yield block

    @torch.inference_mode()
    def _block(self, rows: torch.Tensor, grouping: torch.Tensor, size: int) -> torch.Tensor:
        head = self._head
        if head is not None and head.bias is None and rows.is_cpu and rows.dtype == torch.float32:
            # With so few rows, both the product and the sums are quicker when each row becomes a column.
            columns = head.weight[: len(grouping)] @ rows.T
            columns.sub_(columns.amax(0)).exp_()
            sums = columns.new_zeros(size, len(rows)).index_add_(0, grouping[: len(columns)], columns)
            return (sums / sums.sum(0)).T.contiguous()
        logits = (rows if head is None else head(rows))[:, : len(grouping)]
        probabilities = logits.softmax(-1, dtype=torch.float32)
        index = grouping[: logits.shape[1]].expand_as(probabilities)
        return probabilities.new_zeros(len(rows), size).scatter_add_(1, index, probabilities)

    @torch.no_grad()
    def _separate_head(self) -> torch.nn.Linear | None:
        """The output layer, or None for a model that does more to its logits, such as capping them."""
        head = self._model.get_output_embeddings()
        probe = torch.tensor([[self._start, 1]], device=self._device)
        if not isinstance(head, torch.nn.Linear) or self._model.base_model is self._model:
            return None
        if not torch.allclose(
            head(self._model.base_model(probe)[0]).float(), self._model(probe).logits.float()
        ):
            return None
        centre_logits(head)
        return head


@torch.no_grad()
def centre_logits(head: torch.nn.Linear) -> None:
    """Softmax ignores a common offset. GPT-2's is about -100, which leaves bfloat16 no precision."""
    weight = head.weight.float()
    # Not frozen: torch would then copy the weights for each row of a batch of prompts.
    head.weight = torch.nn.Parameter((weight - weight.mean(0)).to(head.weight.dtype))


def _fuse_activations(model: torch.nn.Module) -> None:
    """GPT-2 spells out its GELU in eight passes over memory. torch has the same function in one."""
    for name, module in list(model.named_modules()):
        if isinstance(module, NewGELUActivation):
            model.set_submodule(name, torch.nn.GELU(approximate="tanh"))
