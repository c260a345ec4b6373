"""Adapters lean on private code, so each says when it meets a release of its engine that is untested."""

import re
import warnings


class UntestedVersionWarning(UserWarning):
    """The engine is older or newer than any that the adapter was tested with."""


def warn_if_untested(engine: str, version: str, oldest: str, newest: str) -> None:
    """The bounds are inclusive, to as many places as they name: "0.35" takes in 0.35.2."""
    found, low, high = map(_numbers, (version, oldest, newest))
    if not (low <= found and found[: len(high)] <= high):
        tested = oldest if oldest == newest else f"{oldest} to {newest}"
        warnings.warn(
            f"pasa was tested with {engine} {tested}, and this is {version}: "
            "check that `pasa detect` finds its text before you rely on the mark",
            UntestedVersionWarning,
            stacklevel=2,
        )


def _numbers(version: str) -> tuple[int, ...]:
    """(0, 35, 0) for "0.35.0rc1+cpu", and nothing for a version such as "dev"."""
    release = re.match(r"\d+(\.\d+)*", version)
    return tuple(map(int, release[0].split("."))) if release else ()
