"""Marking in transformers: `model.generate(..., watermarking_config=Watermark(profile))`.

That argument is the only hook that runs after temperature, top-k and top-p.
"""

import inspect
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import torch
from transformers import LogitsProcessor
from transformers.generation.configuration_utils import BaseWatermarkingConfig

from pasa import models
from pasa.engines.sampling import why_unmarkable
from pasa.engines.tensors import force, row_candidates
from pasa.errors import MarkingError, ModelError, UsageError
from pasa.profiles.profile import PathLike, Profile, as_profile
from pasa.schemes.protocol import Marker

_MOST_PADDING = 2048
_NO_CONTINUOUS_BATCHING = (
    "continuous batching does not tell a processor which request a row belongs to, so it cannot be marked: "
    "use plain `generate`, or vLLM"
)


@dataclass(init=False, repr=False, eq=False)  # transformers serialises dataclasses through `to_dict`
class Watermark(BaseWatermarkingConfig):
    """Marks whatever `generate` samples. One object serves any number of calls and threads."""

    # Slots keep the profile out of `__dict__`, which the base class prints and saves.
    __slots__ = ("_checked", "_latest", "_profile")

    def __init__(self, profile: Profile | PathLike) -> None:
        self._profile = as_profile(profile)
        # A folder can be given another model under the same name, so it is checked like any other.
        names = (self._profile.model, self._profile.surrogate)
        self._checked = {"", *(name for name in names if not Path(name).is_dir())}
        self._latest = threading.local()

    @property
    def evidence(self) -> list[float]:
        """Nats of evidence in each row of this thread's latest `generate` call."""
        processor = getattr(self._latest, "processor", None)
        return [] if processor is None else processor.evidence

    def validate(self) -> None:
        """Runs before continuous batching has altered the model, or reused a manager that does not mark."""
        if getattr(_caller_locals().get("self"), "cache_implementation", None) == "paged":
            raise MarkingError(_NO_CONTINUOUS_BATCHING)

    def construct_processor(self, vocab_size: int, device: Any = None) -> LogitsProcessor:
        # transformers passes no settings to this hook, and greedy output must be refused, not left unmarked.
        caller = _caller_locals()
        settings = caller.get("generation_config")
        if settings is None:
            raise MarkingError(
                "cannot see the sampling settings: pass Watermark to `generate`, in transformers 5"
            )
        if getattr(settings, "is_assistant", False):
            return _Unchanged()  # a draft model already runs the main model's processor
        self._latest.processor = None
        if (prompt_length := caller.get("input_ids_seq_length")) is None:
            raise MarkingError(_NO_CONTINUOUS_BATCHING)
        _require_sampling(settings)
        self._require_fit(vocab_size, getattr(caller.get("self"), "name_or_path", ""))
        # Drawn from torch, so that `torch.manual_seed` repeats a run.
        nonce = int(torch.randint(2**62, ()))
        self._latest.processor = MarkingProcessor(
            lambda row: self._marker(nonce, row),
            prompt_length=prompt_length,
            endings=_ids(settings.eos_token_id) | _ids(settings.pad_token_id),
            screens_drafts=bool(settings.prompt_lookup_num_tokens),
        )
        return self._latest.processor

    def _marker(self, nonce: int, row: int) -> Marker:
        return self._profile.scheme.marker(self._profile.key, nonce, row)

    def _require_fit(self, vocab_size: int, model: str) -> None:
        """Text marked through the wrong vocabulary would never be found."""
        profile = self._profile
        if abs(vocab_size - len(profile.map.clusters)) > _MOST_PADDING:
            raise ModelError(
                f"the model has {vocab_size} tokens, but profile {profile.name!r} is for {profile.model!r} "
                f"with {len(profile.map.clusters)}: make a profile for this model"
            )
        if model not in self._checked:
            try:
                tokenizer = models.load_tokenizer(model)
            except ModelError:
                tokenizer = None
            # Weights saved without a tokenizer leave only the size to check.
            if tokenizer is not None and len(tokenizer) * 2 > vocab_size:
                models.require_same_vocabulary(profile.tokenizer, model, tokenizer)
            self._checked.add(model)

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> NoReturn:
        raise UsageError("a logits processor runs too early to mark: pass watermarking_config=Watermark(...)")

    def to_dict(self) -> dict[str, Any]:
        """A saved config cannot hold the key. It fails to load with this hint, and so never runs unmarked."""
        return {"remove_this_entry_and_pass_pasa_Watermark_to_generate": self._profile.name}

    def to_json_string(self) -> str:
        return json.dumps(self.to_dict()) + "\n"

    def __repr__(self) -> str:
        return f"Watermark({self._profile.name!r})"

    def __deepcopy__(self, memo: dict[int, object]) -> "Watermark":
        return self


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
        return force(scores, [marker.choose(history, *options) for marker, history, options in rows])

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


class _Unchanged(LogitsProcessor):
    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        return scores


def _require_sampling(settings: Any) -> None:
    if (settings.num_beams or 1) > 1:
        raise MarkingError("beam search picks by score, so it cannot carry a mark: set num_beams=1")
    if not settings.do_sample:
        raise MarkingError("greedy decoding cannot carry a mark: pass do_sample=True")
    temperature, top_p = (1.0 if value is None else value for value in (settings.temperature, settings.top_p))
    if reason := why_unmarkable(temperature, settings.top_k or 0, top_p, settings.min_p or 0.0):
        raise MarkingError(reason)
    for name, useless in (
        ("typical_p", lambda value: value < 0.05),
        ("top_h", lambda value: value < 0.05),
        ("epsilon_cutoff", lambda value: 0.5 <= value < 1),
    ):
        if (value := getattr(settings, name, None)) is not None and useless(value):
            raise MarkingError(f"{name}={value:g} leaves no choice of token to carry a mark: switch it off")
    if getattr(settings, "assistant_ensemble_weight", None) is not None:
        raise MarkingError(
            "assistant_ensemble_weight keeps tokens that the mark did not choose: leave it out"
        )


def _ids(tokens: Any) -> frozenset[int]:
    return frozenset(() if tokens is None else torch.as_tensor(tokens).flatten().tolist())


def _caller_locals() -> dict[str, Any]:
    """The variables of the function that called the caller."""
    return dict(inspect.currentframe().f_back.f_back.f_locals)  # type: ignore[union-attr]


def _called_by(function: str) -> bool:
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != function:
        frame = frame.f_back
    return frame is not None
