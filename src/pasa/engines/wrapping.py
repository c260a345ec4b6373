"""For engines that have no hook where the mark must go."""

import functools
from collections.abc import Callable
from typing import Any

from pasa.errors import MarkingError


def wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """Replace a module's function or a class's method by `wrapper`, which gets the original first."""
    if (plain := getattr(owner, name, None)) is None:
        raise MarkingError(
            f"{owner.__name__} no longer has {name}, where pasa puts the mark: "
            "install a version of the engine that pasa was tested with"
        )

    @functools.wraps(plain)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        return wrapper(plain, *args, **kwargs)

    setattr(owner, name, wrapped)
