"""Loading pretrained models, with errors that name the cure. Importing this imports torch."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import transformers
from tokenizers import Tokenizer

from pasa.core.spelling import differing_ids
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
        # Hubs and files fail with OSError. Anything else is about the model itself.
        cure = (
            "give a model's hub name or folder, and check your access to it"
            if isinstance(error, OSError)
            else f"check its name and files, and that transformers {transformers.__version__} supports it"
        )
        raise ModelError(f"cannot load {name!r}: {cure} ({first_line(error)})") from error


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
        # Mistral's own backend, chosen when mistral_common is installed, has no tokenizer.json form.
        tokenizer = transformers.AutoTokenizer.from_pretrained(
            name, padding_side="left", mistral_format=False
        )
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
        kind = _model_class(name, transformers.AutoConfig.from_pretrained(name))
        return kind.from_pretrained(name, dtype=chosen).to(device).eval()


def parameter_count(name: str) -> int:
    """From the configuration alone: no weight is downloaded or held."""
    with loading(name), torch.device("meta"):
        config = transformers.AutoConfig.from_pretrained(name)
        return _model_class(name, config).from_config(config).num_parameters()


def _model_class(name: str, config: Any) -> Any:
    """Some language models come only inside an image-text wrapper, which reads plain text just as well."""
    own_code = "AutoModelForCausalLM" in getattr(config, "auto_map", {})
    if own_code or type(config) in transformers.MODEL_FOR_CAUSAL_LM_MAPPING:
        return transformers.AutoModelForCausalLM
    if type(config) in transformers.MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING and not config.is_encoder_decoder:
        return transformers.AutoModelForImageTextToText
    raise ModelError(
        f"{name!r} is a {config.model_type} model, which does not continue text: choose a causal language "
        "model (a profile can also do without one, with --surrogate none)"
    )


def context_length(model: Any) -> int | None:
    return getattr(model.config.get_text_config(), "max_position_embeddings", None)


def start_token(tokenizer: Any) -> int:
    """The token that stands before a document."""
    return next(i for i in (tokenizer.bos_token_id, tokenizer.eos_token_id, 0) if i is not None)


def vocabulary_difference(expected: Tokenizer, tokenizer: Any) -> int:
    """How many ordinary ids stand for different tokens. Chat variants may differ in added ones."""
    found: Tokenizer = tokenizer.backend_tokenizer
    added = set(expected.get_added_tokens_decoder()) | set(found.get_added_tokens_decoder())
    ours, theirs = (
        {i: token for token, i in side.get_vocab().items() if i not in added} for side in (expected, found)
    )
    return len(differing_ids(ours, theirs) | (theirs.keys() - ours.keys()))


def require_same_vocabulary(expected: Tokenizer, name: str, tokenizer: Any) -> None:
    if differing := vocabulary_difference(expected, tokenizer):
        raise ModelError(
            f"{name!r} has another vocabulary than the profile's model ({differing} ids differ): "
            "choose a model with the same tokenizer"
        )


def quieten() -> None:
    """For commands: keep the libraries' notices and bars out of our own output."""
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
