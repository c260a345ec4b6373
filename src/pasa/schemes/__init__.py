"""The schemes that a profile can name."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError
from pasa.schemes.layered.scheme import Layered
from pasa.schemes.paper import Paper
from pasa.schemes.protocol import Scheme

SCHEMES: dict[str, type[Layered] | type[Paper]] = {"layered": Layered, "paper": Paper}
DEFAULT_SCHEME = "layered"
# These fields of a scheme come from the profile's other parts.
_DERIVED = ("map", "reasoning_ends")


def complete_parameters(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter of a scheme, so that a stored profile never depends on a later default."""
    if name not in SCHEMES:
        raise UsageError(f"there is no scheme {name!r}: choose {' or '.join(SCHEMES)}")
    defaults = {field.name: field.default for field in fields(SCHEMES[name]) if field.name not in _DERIVED}
    if unknown := sorted(set(given) - set(defaults)):
        raise UsageError(f"scheme {name!r} has no parameter {unknown[0]!r}: it takes {', '.join(defaults)}")
    return {**defaults, **given}


def build_scheme(name: str, semantic_map: SemanticMap, parameters: Mapping[str, Any]) -> Scheme:
    complete = complete_parameters(name, parameters)
    return SCHEMES[name](semantic_map, **complete)


def with_reasoning_ends(scheme: Scheme, tokens: frozenset[int]) -> Scheme:
    """The same scheme, which starts afresh after hidden reasoning. One that keeps no clocks is unchanged."""
    return replace(scheme, reasoning_ends=tokens) if isinstance(scheme, Layered) else scheme


def with_lanes(scheme: Scheme, lanes: int) -> Scheme:
    """The same scheme with at most `lanes` lanes. One that has no lanes is unchanged."""
    return replace(scheme, lanes=lanes) if isinstance(scheme, Layered) and lanes < scheme.lanes else scheme
