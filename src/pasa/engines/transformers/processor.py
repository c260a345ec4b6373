"""The last logits processor of a call, which leaves the sampler only the marker's token."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from transformers import LogitsProcessor

from pasa.engines.tensors import force, row_candidates
from pasa.errors import MarkingError
from pasa.schemes.protocol import Marker


class Start(NamedTuple):
    nonce: int
    sibling: int


class MarkingProcessor(LogitsProcessor):
    """The markers of one `generate` call, one for each row."""

    def __init__(
        self,
        start_marker: Callable[[int], Marker],
        prompt_length: int | None = None,
        endings: frozenset[int] = frozenset(),
        screens_drafts: bool = False,
    ) -> None:
        self._start_marker, self._prompt_length = start_marker, prompt_length
        self._endings, self._screens_drafts = endings, screens_drafts
        self._markers: list[Marker] = []
        self._chosen: dict[int, torch.Tensor] = {}
        self._shape: torch.Size | None = None
        self._ended: dict[int, tuple[int, float]] = {}

    @property
    def evidence(self) -> list[float]:
        """A row that has ended is still sampled, and then padded; those steps do not count."""
        return [self._ended.get(row, (0, marker.evidence))[1] for row, marker in enumerate(self._markers)]

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        if self._screens_drafts and _called_by("get_candidates"):
            return scores  # prompt lookup only asks which tokens are forbidden, with made-up logits
        if self._shape is None:
            self._start(scores)
        if scores.shape != self._shape:
            raise MarkingError("the logits changed shape mid-call: a draft model must share the vocabulary")
        if self._prompt_length is None:
            self._prompt_length = input_ids.shape[1]
        histories = input_ids[:, self._prompt_length :].tolist()
        self._note_endings(histories)
        rows = zip(self._markers, histories, row_candidates(scores), strict=True)
        tokens = [marker.choose(history, *options) for marker, history, options in rows]
        self._chosen[len(histories[0])] = torch.tensor(tokens)
        return force(scores, tokens)

    @property
    def started(self) -> bool:
        return bool(self._chosen)

    def wrote(self, sequences: Any) -> bool:
        """Whether most of the new tokens are the markers'. A custom loop may add words of its own."""
        chosen = torch.stack([self._chosen[position] for position in sorted(self._chosen)], 1)
        if not isinstance(sequences, torch.Tensor) or sequences.shape[:-1] != chosen.shape[:-1]:
            return True  # a form that only the loop's author knows
        sequences = sequences.cpu()
        answers = sequences[:, self._prompt_length :]
        written = ~torch.isin(answers, torch.tensor(sorted(self._endings), dtype=answers.dtype))
        ours = torch.stack([torch.isin(*rows) for rows in zip(answers, chosen.cpu(), strict=True)])
        return bool(2 * (ours & written).sum() >= written.sum())

    def _start(self, scores: torch.Tensor) -> None:
        self._shape, self._markers = scores.shape, [self._start_marker(row) for row in range(len(scores))]
        if self._screens_drafts:
            # A marker keeps a long undo log only once it has been rewound. The real first step rewinds this.
            for marker, options in zip(self._markers, row_candidates(scores), strict=True):
                marker.choose([], *options)

    def _note_endings(self, histories: list[list[int]]) -> None:
        self._ended = {row: end for row, end in self._ended.items() if end[0] < len(histories[row])}
        for row, history in enumerate(histories):
            if history and history[-1] in self._endings:
                self._ended.setdefault(row, (len(history), self._markers[row].evidence))


def _called_by(function: str) -> bool:
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != function:
        frame = frame.f_back
    return frame is not None
