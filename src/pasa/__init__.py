"""A semantic watermark for text from language models.

The names in `__all__` are the public API. Each is imported on first use, which keeps the command line quick
and torch out of programs that only detect.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pasa.detection.detector import Detector
    from pasa.engines.transformers import Watermark
    from pasa.errors import PasaError
    from pasa.profiles.profile import Profile
    from pasa.results import Result

__version__ = "0.1.0"
__all__ = ["Detector", "PasaError", "Profile", "Result", "Watermark"]

_HOMES = {
    "Detector": "pasa.detection.detector",
    "PasaError": "pasa.errors",
    "Profile": "pasa.profiles.profile",
    "Result": "pasa.results",
    "Watermark": "pasa.engines.transformers",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pasa' has no attribute {name!r}")
    from pasa.errors import needs_extra

    with needs_extra("transformers"):
        return getattr(import_module(_HOMES[name]), name)
