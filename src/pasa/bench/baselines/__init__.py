"""Other people's watermarks, behind the same protocol as ours. Building one loads no model."""

import inspect
from collections.abc import Callable
from typing import Any

from pasa.bench.baselines.awti import Awti
from pasa.bench.baselines.concordmark import ConcordMark
from pasa.bench.baselines.dawa import Dawa
from pasa.bench.baselines.exp_edit import ExpEdit
from pasa.bench.baselines.greenlist import GreenList
from pasa.bench.baselines.gumbel import Gumbel
from pasa.bench.baselines.gumbel_weighted import WeightedGumbel
from pasa.bench.baselines.sir import Sir
from pasa.bench.baselines.synthid import SynthID
from pasa.bench.baselines.textseal import TextSeal
from pasa.bench.interfaces import Resources
from pasa.errors import UsageError
from pasa.schemes.protocol import Scheme

__all__ = ["BASELINES"]

Factory = Callable[..., Scheme]


def _factory(name: str, build: Factory, **fixed: Any) -> Factory:
    """A parameter named after the resources, or one of their fields, is filled in. The rest are options."""
    parameters = inspect.signature(build).parameters

    def make(resources: Resources, **options: Any) -> Scheme:
        offered = {"resources": resources, **vars(resources), **fixed}
        allowed = [parameter for parameter in parameters if parameter not in offered]
        if unknown := sorted(options.keys() - allowed):
            raise UsageError(f"{name} has no option {unknown[0]!r}: choose from {', '.join(allowed)}")
        return build(**{key: offered[key] for key in parameters if key in offered}, **options)

    return make


BASELINES: dict[str, Factory] = {
    "kgw": _factory("kgw", GreenList),
    "unigram": _factory("unigram", GreenList, context=0),
    "gumbel": _factory("gumbel", Gumbel),
    "gumbel-weighted": _factory("gumbel-weighted", WeightedGumbel),
    "textseal": _factory("textseal", TextSeal),
    "concordmark": _factory("concordmark", ConcordMark),
    "synthid": _factory("synthid", SynthID),
    "dawa": _factory("dawa", Dawa),
    "exp-edit": _factory("exp-edit", ExpEdit),
    "awti": _factory("awti", Awti),
    "sir": _factory("sir", Sir),
}
