"""For what an engine tells a logits processor only by where it calls from."""

import inspect


def called_by(*functions: str) -> bool:
    """Whether a function of one of these names is running further up this thread's stack."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name not in functions:
        frame = frame.f_back
    return frame is not None
