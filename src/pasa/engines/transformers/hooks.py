"""Wrappers around the methods through which transformers generates. They change no unmarked call.

transformers tells its own hook nothing of a call, and skips it on several routes. So these wrappers stand on
the classes, where they also see copies of a model, wrapped models, and the calls that carry no mark.
"""

import copy
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import torch
import transformers
from transformers import GenerationMixin
from transformers.generation.configuration_utils import BaseWatermarkingConfig

from pasa.engines.policy import Policy
from pasa.engines.transformers import calls
from pasa.engines.transformers.calls import Call
from pasa.engines.transformers.processor import PoolProcessor
from pasa.engines.wrapping import wrap
from pasa.errors import MarkingError

_ATTACHED = "_pasa_watermark"
_PROCESSORS = "_get_logits_processor"


class Mark(BaseWatermarkingConfig):
    """What the wrappers need of a `Watermark`."""

    def _processor(self, request: "Request") -> PoolProcessor | None:
        """None if the policy lets the request pass unmarked."""
        raise NotImplementedError


@dataclass(frozen=True)
class Request:
    """`prompts` has one row for each prompt, before `num_return_sequences` repeats it.

    `translates` means that a draft model has a tokenizer of its own.
    """

    model: Any
    settings: Any
    prompts: torch.Tensor
    prompt_length: int
    policy: Policy
    translates: bool


@dataclass(frozen=True)
class Attachment:
    """Kept on a model, and shared with its copies."""

    mark: Mark | None
    policy: Policy

    def __deepcopy__(self, memo: dict[int, object]) -> "Attachment":
        return self


@functools.cache
def install() -> None:
    """A method that has been renamed is left out. Every marked call is then refused, by `watch`."""
    for owner, name, wrapper in (
        (GenerationMixin, "generate", _generate),
        (GenerationMixin, _PROCESSORS, _processors),
        (GenerationMixin, "generate_batch", _continuous_batching),
        (GenerationMixin, "init_continuous_batching", _continuous_batching),
        (getattr(transformers, "ContinuousBatchingManager", None), "add_request", _add_request),
        (transformers.Pipeline, "__init__", _new_pipeline),
        (transformers.Pipeline, "forward", _pipeline_forward),
    ):
        if hasattr(owner, name):
            wrap(owner, name, wrapper)


def attach(model: Any, attachment: Attachment) -> None:
    setattr(model, _ATTACHED, attachment)
    is_standard = getattr(model.generate, "__func__", None) is GenerationMixin.generate
    if not is_standard and getattr(model.generate, "func", None) is not watch:
        # A partial, unlike a closure, follows the model into a deep copy.
        model.generate = functools.partial(watch, model.generate, model)


def watch(generate: Callable[..., Any], model: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Run a `generate` that is bound to `model`, and refuse its text if that lacks a mark that it owes."""
    settings = kwargs.get("generation_config", args[1] if len(args) > 1 else None)
    asked = kwargs.get("watermarking_config", getattr(settings, "watermarking_config", None))
    translates = kwargs.get("assistant_tokenizer") is not None
    with calls.opened(Call(_mark_of(model, asked), translates)) as call:
        if call.owes_mark and kwargs.get("cache_implementation") == "paged":
            _refuse_continuous_batching()
        if call.owes_mark and kwargs.get("streamer") is not None:
            kwargs["streamer"] = calls.GuardedStreamer(kwargs["streamer"])
        output = generate(*args, **kwargs)
        call.require_marked(output)
    return output


def _generate(plain: Callable[..., Any], model: Any, /, *args: Any, **kwargs: Any) -> Any:
    return watch(functools.partial(plain, model), model, *args, **kwargs)


def _attachment(model: Any) -> Attachment:
    """A call that asks for the mark by name gets it or is refused, so only an attached one has a policy."""
    return getattr(model, _ATTACHED, None) or Attachment(None, Policy())


def _mark_of(model: Any, asked: Any = None) -> Mark | None:
    """A call may name another `Watermark` than its model's, but cannot switch that off."""
    default = getattr(getattr(model, "generation_config", None), "watermarking_config", None)
    marks = (asked, _attachment(model).mark, default)
    return next((mark for mark in marks if isinstance(mark, Mark)), None)


@dataclass
class _Ready:
    """Takes a `Watermark`'s place in the settings, so that transformers puts `processor` after its cuts."""

    processor: Any

    def construct_processor(self, *_: Any, **__: Any) -> Any:
        return self.processor


def _processors(plain: Callable[..., Any], model: Any, /, *args: Any, **kwargs: Any) -> Any:
    bound = inspect.signature(plain).bind(model, *args, **kwargs)
    settings = bound.arguments.get("generation_config")
    asked = getattr(settings, "watermarking_config", None)
    if settings is None or (mark := _mark_of(model, asked)) is None:
        return plain(model, *args, **kwargs)
    if (call := calls.current()) is None:
        with calls.opened(Call(mark)):
            return _processors(plain, model, *args, **kwargs)
    if asked is not None and not isinstance(asked, Mark):
        raise MarkingError(
            "this model has pasa's mark, and cannot take another: leave out watermarking_config"
        )

    if calls.is_nested() and getattr(settings, "is_assistant", False):
        call.watermark = None  # a draft model already runs the main model's processor
    else:
        prompts, length = (
            bound.arguments.get(name) for name in ("encoder_input_ids", "input_ids_seq_length")
        )
        if prompts is None or length is None:
            raise MarkingError(
                "cannot see the prompts, as in continuous batching: use plain `generate`, in a version of "
                "transformers that pasa was tested with"
            )
        call.watermark = mark
        request = Request(model, settings, prompts, length, _attachment(model).policy, call.translates)
        call.processor = mark._processor(request)
        call.exempt = call.processor is None
    bound.arguments["generation_config"] = settings = copy.copy(settings)
    settings.watermarking_config = call.processor and _Ready(call.processor)
    return plain(*bound.args, **bound.kwargs)


def _continuous_batching(plain: Callable[..., Any], model: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Refuses before transformers has altered the model, or reused a manager that does not mark."""
    given = (*args, *kwargs.values())
    if any(_mark_of(model, getattr(value, "watermarking_config", value)) for value in (None, *given)):
        _refuse_continuous_batching()
    with calls.opened(Call()):
        return plain(model, *args, **kwargs)


def _add_request(plain: Callable[..., Any], manager: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A manager may have been started before its model had the mark."""
    if _mark_of(manager.model):
        _refuse_continuous_batching()
    return plain(manager, *args, **kwargs)


def _new_pipeline(plain: Callable[..., Any], pipeline: Any, /, *args: Any, **kwargs: Any) -> None:
    default = getattr(kwargs.get("generation_config"), "watermarking_config", None)
    if isinstance(mark := kwargs.get("watermarking_config", default), Mark):
        setattr(pipeline, _ATTACHED, Attachment(mark, Policy()))
    plain(pipeline, *args, **kwargs)


def _pipeline_forward(plain: Callable[..., Any], pipeline: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A call's `generation_config` replaces all that the pipeline was made with, the mark included."""
    mark, settings = _attachment(pipeline).mark, kwargs.get("generation_config")
    if mark is not None and settings is not None and settings.watermarking_config is None:
        kwargs["generation_config"] = settings = copy.copy(settings)
        settings.watermarking_config = mark
    return plain(pipeline, *args, **kwargs)


def _refuse_continuous_batching() -> NoReturn:
    raise MarkingError("pasa does not mark transformers' continuous batching: use plain `generate`, or vLLM")
