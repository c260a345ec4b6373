"""The object that users hold."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import torch
import transformers
from transformers import GenerationMixin

from pasa import models
from pasa.engines import fit
from pasa.engines.driver import Driver
from pasa.engines.policy import Policy
from pasa.engines.transformers import calls, hooks
from pasa.engines.transformers.processor import Drafts, PoolProcessor
from pasa.engines.transformers.settings import drafts_from_states, endings, obstacles
from pasa.engines.versions import warn_if_untested
from pasa.errors import MarkingError, ModelError, UsageError
from pasa.kernels import Answer
from pasa.profiles.profile import PathLike, Profile, as_profile

# For weights saved alone, transformers makes up a tokenizer that has only special tokens.
_FEWEST_TOKENS = 100


@dataclass(init=False, repr=False, eq=False)  # transformers serialises dataclasses through `to_dict`
class Watermark(hooks.Mark):
    """Marks whatever `generate` samples. One object serves any number of models, calls and threads."""

    # Slots keep the profile out of `__dict__`, which the base class prints and saves.
    __slots__ = ("_checked", "_driver")

    def __init__(self, profile: Profile | PathLike, *, tenant: str | None = None) -> None:
        warn_if_untested("transformers", transformers.__version__, "5.19", "5.27")
        profile = as_profile(profile)
        self._driver = Driver(profile, tenant=tenant)
        # A folder can be given another model under the same name, so it is checked like any other.
        names = (profile.model, profile.surrogate)
        self._checked = {name for name in names if name and not Path(name).is_dir()}
        hooks.install()

    def attach(self, model: Any) -> "Watermark":
        """From now on, all that `model` generates is marked, or else refused or counted by the policy.

        `model` may be a pipeline, or a wrapper such as PEFT's. Returns this object.
        """
        module = model if isinstance(model, torch.nn.Module) else getattr(model, "model", None)
        parts = module.modules() if isinstance(module, torch.nn.Module) else ()
        generators = [part for part in parts if isinstance(part, GenerationMixin)]
        if not generators:
            raise UsageError(f"a {type(model).__name__} cannot generate: attach to a language model")
        self._require_fit(generators[0])
        attachment = hooks.Attachment(self, Policy.from_environment())
        for generator in generators:
            hooks.attach(generator, attachment)
        return self

    @property
    def evidence(self) -> list[float]:
        """Nats of evidence in each row of this thread's latest `generate` call; none if unmarked."""
        call = calls.latest()
        return call.processor.evidence if call.watermark is self and call.processor else []

    def _processor(self, request: hooks.Request) -> PoolProcessor | None:
        settings = request.settings
        admission = replace(self._driver, policy=request.policy).admit(obstacles(settings))
        if admission is None:
            return None
        self._require_fit(request.model)
        fillers = endings(settings)
        # Drawn from torch, so that `torch.manual_seed` repeats a run.
        seed = int(torch.randint(2**62, ()))
        nonces = [admission.nonce(seed, prompt) for prompt in _prompts(request.prompts, fillers)]
        nonces = [nonce for nonce in nonces for _ in range(settings.num_return_sequences or 1)]
        scheme, key, end = admission.profile.scheme, admission.profile.key, min(fillers, default=0)
        answers = [
            Answer(scheme, key, nonce, request.prompt_length, end, index)
            for nonce, index in zip(nonces, _repeats(nonces), strict=True)
        ]
        foreign = bool(settings.prompt_lookup_num_tokens) or request.translates
        drafts = Drafts(late=foreign or drafts_from_states(settings), foreign=foreign)
        return PoolProcessor(answers.__getitem__, request.prompt_length, fillers, drafts)

    def _require_fit(self, model: Any) -> None:
        profile, name = self._driver.profile, getattr(model, "name_or_path", "")
        if name in self._checked:
            return
        try:
            tokenizer = models.load_tokenizer(name) if name else None
        except ModelError:
            tokenizer = None
        if tokenizer is None or len(tokenizer) < _FEWEST_TOKENS:
            fit.require_width(profile, model.config.get_text_config().vocab_size)
        else:
            models.require_same_vocabulary(profile.tokenizer, name, tokenizer)
        if name:
            self._checked.add(name)

    def validate(self) -> None:
        """transformers asks this of every part of its settings."""

    def construct_processor(self, vocab_size: int, device: Any = None) -> NoReturn:
        """The wrappers build the processor, so to get here is to have missed them."""
        raise MarkingError(
            "cannot see the sampling settings: pass Watermark to `generate`, in a version of transformers "
            "that pasa was tested with"
        )

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> NoReturn:
        raise UsageError("a logits processor runs too early to mark: pass watermarking_config=Watermark(...)")

    def to_dict(self) -> dict[str, Any]:
        """A saved config cannot hold the key. It fails to load with this hint, and so never runs unmarked."""
        return {"remove_this_entry_and_pass_pasa_Watermark_to_generate": self._driver.profile.name}

    def to_json_string(self) -> str:
        return json.dumps(self.to_dict()) + "\n"

    def __repr__(self) -> str:
        return f"Watermark({self._driver.profile.name!r})"

    def __deepcopy__(self, memo: dict[int, object]) -> "Watermark":
        return self

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise MarkingError("a pickle would hold the key: save the weights, and attach the mark after loading")

    def __copy__(self) -> "Watermark":
        return self


def _prompts(inputs: torch.Tensor, fillers: frozenset[int]) -> list[list[int]]:
    """Each prompt's ids without its padding. For embeddings or sound, the bits of each position's sum."""
    if inputs.is_floating_point():
        sums = inputs.reshape(len(inputs), -1, inputs.shape[-1]).float().sum(-1)
        return sums.view(torch.int32).tolist()
    return [[token for token in row if token not in fillers] for row in inputs.flatten(1).tolist()]


def _repeats(nonces: list[int]) -> Iterator[int]:
    """Rows with one prompt have one nonce, and are numbered so that they take distinct lanes."""
    seen: Counter[int] = Counter()
    for nonce in nonces:
        yield seen[nonce]
        seen[nonce] += 1
