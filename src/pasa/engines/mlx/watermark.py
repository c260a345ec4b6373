"""mlx-lm's `generate` and `stream_generate`, with the mark on."""

import threading
import weakref
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

import mlx.core as mx
import mlx_lm
import numpy as np
from mlx_lm.sample_utils import make_sampler

from pasa.engines.driver import Driver
from pasa.engines.fit import require_tokenizer
from pasa.engines.mlx.answer import Answer, Settings, check_version
from pasa.engines.policy import Policy
from pasa.errors import UsageError
from pasa.profiles.profile import PathLike, Profile, as_profile


class Watermark:
    """One object serves any number of models, calls and threads."""

    def __init__(self, profile: Profile | PathLike, *, tenant: str | None = None) -> None:
        check_version()
        self._driver = Driver(as_profile(profile), Policy.from_environment(), tenant)
        self._checked: weakref.WeakSet[Any] = weakref.WeakSet()
        self._latest = threading.local()

    @property
    def evidence(self) -> float | None:
        """Nats of evidence in this thread's latest answer; None if it passed unmarked, or there is none."""
        answer = getattr(self._latest, "answer", None)
        return None if answer is None else answer.evidence

    def generate(self, model: Any, tokenizer: Any, prompt: Any, **options: Any) -> str:
        """The whole text of `stream_generate`."""
        return "".join(piece.text for piece in self.stream_generate(model, tokenizer, prompt, **options))

    def stream_generate(self, model: Any, tokenizer: Any, prompt: Any, **options: Any) -> Iterator[Any]:
        """As mlx-lm's, but with the arguments of `make_sampler` in place of a `sampler`."""
        self._latest.answer = None
        if options.pop("sampler", None) is not None:
            raise UsageError("the mark is the sampler: pass its settings instead, such as temp=0.8, top_k=50")
        settings = Settings(**{f.name: options.pop(f.name) for f in fields(Settings) if f.name in options})
        if (admission := self._driver.admit(settings.obstacles())) is None:
            sampler = make_sampler(**asdict(settings))
            return mlx_lm.stream_generate(model, tokenizer, prompt, sampler=sampler, **options)
        if tokenizer not in self._checked:
            require_tokenizer(admission.profile, tokenizer.name_or_path, tokenizer)
            self._checked.add(tokenizer)

        # Drawn from MLX, so that `mx.random.seed` repeats a run.
        seed = int.from_bytes(np.array(mx.random.randint(0, 256, [8]), np.uint8).tobytes(), "little")
        ids = tokenizer.encode(prompt) if isinstance(prompt, str) else np.array(prompt)
        self._latest.answer = answer = Answer(admission.marker(admission.nonce(seed, ids)), settings)
        options["logits_processors"] = [*(options.get("logits_processors") or ()), answer.observe]
        if options.get("num_draft_tokens") == 0:
            options["num_draft_tokens"] = 1  # with none, mlx-lm loses count of the tokens so far
        pieces = mlx_lm.stream_generate(model, tokenizer, prompt, sampler=answer.sample, **options)
        return answer.vouched(pieces)

    def __repr__(self) -> str:
        return f"Watermark({self._driver.profile.name!r})"
