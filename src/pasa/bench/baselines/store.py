"""Arrays that take a while to make, kept in the benchmark's cache."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filelock import FileLock
from safetensors import SafetensorError
from safetensors.numpy import load, save

from pasa.core.arrays import Floats
from pasa.files import write_atomically

Arrays = dict[str, Floats]

_VERSION = 1


def stored(cache: Path, kind: str, inputs: object, make: Callable[[], Arrays]) -> Arrays:
    """The lock gives every process the same arrays, even where making them is not repeatable."""
    digest = hashlib.sha256(json.dumps([_VERSION, inputs]).encode()).hexdigest()
    path = cache / "baselines" / f"{kind}-{digest[:24]}.safetensors"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        try:
            return load(path.read_bytes())
        except (OSError, SafetensorError):
            arrays = make()
        write_atomically(path, save({name: np.ascontiguousarray(array) for name, array in arrays.items()}))
        return arrays
