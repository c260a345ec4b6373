"""A surrogate that keeps its forward passes on disk, so that all schemes read a text at the price of one."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError

from pasa.bench.baselines.predictions import NamedMasses
from pasa.bench.cache import digest
from pasa.core.arrays import Floats, Ints
from pasa.detection.surrogate import Surrogate, _Grouping
from pasa.files import write_atomically


class SharedSurrogate(Surrogate):
    """A row's last hidden states are named by the model and its input ids, whatever leads the text."""

    def __init__(self, folder: Path, *arguments: Any) -> None:
        self._folder = folder
        super().__init__(*arguments)

    def _states(self, rows: list[Ints]) -> torch.Tensor:
        if self._head is None:  # the states are then logits, which are too large to keep
            return super()._states(rows)
        paths = [self._folder / digest([self.name, self._model.dtype, row.tolist()]) for row in rows]
        found = {place: states for place, path in enumerate(paths) if (states := _read(path)) is not None}
        if missing := [place for place in range(len(rows)) if place not in found]:
            self._folder.mkdir(parents=True, exist_ok=True)
            for place, padded in zip(missing, super()._states([rows[i] for i in missing]), strict=True):
                found[place] = padded[: len(rows[place])].cpu()
                write_atomically(paths[place], safetensors.torch.save({"states": found[place]}))
        in_order = [found[place] for place in range(len(rows))]
        return torch.nn.utils.rnn.pad_sequence(in_order, batch_first=True).to(self._device)

    def _masses(self, states: torch.Tensor, grouping: _Grouping) -> Iterator[Floats]:
        """The output layer costs half as much as the rest, so the baselines share what they take from it."""
        content = hashlib.sha256(self.name.encode())
        for part in (states.float(), grouping.of_token):
            content.update(part.cpu().numpy().tobytes())
        return NamedMasses(super()._masses(states, grouping), self._folder, content.hexdigest())


def _read(path: Path) -> torch.Tensor | None:
    try:
        return safetensors.torch.load(path.read_bytes())["states"]
    except (OSError, SafetensorError):
        return None
