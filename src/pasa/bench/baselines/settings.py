"""Checks on a baseline's options, which come from a suite file."""

from pasa.errors import UsageError


def whole(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not (isinstance(value, int) and low <= value <= high):
        raise UsageError(f"{name} must be a whole number from {low} to {high}, not {value!r}")


def number(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not (isinstance(value, int | float) and low <= value <= high):
        raise UsageError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def model(name: str, value: object) -> None:
    if not (isinstance(value, str) and value):
        raise UsageError(f"{name} must be a model's hub name or folder, not {value!r}")


def switch(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise UsageError(f"{name} must be true or false, not {value!r}")
