"""Loading pretrained models, with errors that name the cure. Importing this imports torch."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import transformers
from tokenizers import Tokenizer

from pasa.errors import ModelError, PasaError, UsageError, first_line

_HOOK_LOCK = threading.RLock()


@contextmanager
def loading(name: str) -> Iterator[None]:
    """Hubs and model code fail in many ways; to the user they are all one problem."""
    try:
        with _no_weight_bars():
            yield
    except PasaError:
        raise
    except Exception as error:
        raise ModelError(
            f"cannot load {name!r}: give a model's hub name or folder, and check your access to it "
            f"({first_line(error)})"
        ) from error


@contextmanager
def _no_weight_bars() -> Iterator[None]:
    """Unlike the library's own switch, a hook leaves a terminal its download bars."""
    set_hook = getattr(transformers.logging, "set_tqdm_hook", lambda hook: None)
    with _HOOK_LOCK:
        previous = set_hook(lambda bar, args, options: bar(*args, **{**options, "disable": True}))
        try:
            yield
        finally:
            set_hook(previous)


def pick_device(name: str | None = None) -> torch.device:
    """The named device, or else CUDA when there is one."""
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        torch.empty(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise UsageError(f"cannot use device {name!r}: try cpu or cuda ({first_line(error)})") from error
    return device


def quick_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 where the hardware has it; emulated, it is slower than float32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported()
    else:
        native = device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if native else torch.float32


def load_tokenizer(name: str) -> Any:
    with loading(name):
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, padding_side="left")
    if not hasattr(tokenizer, "backend_tokenizer"):
        raise ModelError(
            f"{name!r} has no tokenizer.json form: convert its tokenizer to the tokenizers library"
        )
    if tokenizer.pad_token is None:
        tokenizer.pad_token = tokenizer.eos_token or tokenizer.convert_ids_to_tokens(start_token(tokenizer))
    return tokenizer


def load_language_model(name: str, device: torch.device, dtype: torch.dtype | None = None) -> Any:
    """With no `dtype`, the checkpoint's own precision, unless the device would have to emulate it."""
    chosen = dtype or ("auto" if quick_dtype(device) == torch.bfloat16 else torch.float32)
    with loading(name):
        return transformers.AutoModelForCausalLM.from_pretrained(name, dtype=chosen).to(device).eval()


def context_length(model: Any) -> int | None:
    return getattr(model.config.get_text_config(), "max_position_embeddings", None)


def start_token(tokenizer: Any) -> int:
    """The token that stands before a document."""
    return next(i for i in (tokenizer.bos_token_id, tokenizer.eos_token_id, 0) if i is not None)


def require_same_vocabulary(expected: Tokenizer, name: str, tokenizer: Any) -> None:
    """Every ordinary token must have the same id on both sides. Chat variants may differ in added ones."""
    found: Tokenizer = tokenizer.backend_tokenizer
    added = set(expected.get_added_tokens_decoder()) | set(found.get_added_tokens_decoder())
    ours, theirs = (
        {token: i for token, i in side.get_vocab().items() if i not in added} for side in (expected, found)
    )
    if ours != theirs:
        differing = len({i for _, i in ours.items() ^ theirs.items()})
        raise ModelError(
            f"{name!r} has another vocabulary than the profile's model ({differing} ids differ): "
            "choose a model with the same tokenizer"
        )


def quieten() -> None:
    """For commands: keep the libraries' notices and bars out of our own output."""
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
