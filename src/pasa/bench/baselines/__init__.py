"""Other people's watermarks, behind the same protocol as ours. Building one loads no model."""

from collections.abc import Callable
from typing import Any

from pasa.bench.baselines.greenlist import GreenList
from pasa.bench.baselines.gumbel import Gumbel
from pasa.bench.baselines.gumbel_weighted import WeightedGumbel
from pasa.bench.interfaces import Resources
from pasa.schemes.protocol import Scheme

__all__ = ["BASELINES"]


def _kgw(resources: Resources, **options: Any) -> Scheme:
    return GreenList(**options)


def _unigram(resources: Resources, **options: Any) -> Scheme:
    return GreenList(context=0, **options)


def _gumbel(resources: Resources, **options: Any) -> Scheme:
    return Gumbel(**options)


def _gumbel_weighted(resources: Resources, **options: Any) -> Scheme:
    return WeightedGumbel(frequency=resources.frequency, **options)


BASELINES: dict[str, Callable[..., Scheme]] = {
    "kgw": _kgw,
    "unigram": _unigram,
    "gumbel": _gumbel,
    "gumbel-weighted": _gumbel_weighted,
}
