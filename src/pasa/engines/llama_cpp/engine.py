"""Loading a GGUF file, with errors that name the cure."""

from pathlib import Path

import llama_cpp

from pasa.errors import ModelError, first_line


def require_gguf(path: str) -> None:
    try:
        with Path(path).open("rb") as stream:
            if stream.read(4) == b"GGUF":
                return
        cause = "it is not in that format"
    except OSError as error:
        cause = error.strerror or first_line(error)
    raise ModelError(f"cannot load {path!r} ({cause}): give --model the path of a GGUF file")


def load(gguf: str, context: int) -> llama_cpp.Llama:
    require_gguf(gguf)
    try:
        return llama_cpp.Llama(gguf, n_ctx=context, n_gpu_layers=-1, verbose=False)
    except ValueError as error:
        raise ModelError(
            f"cannot load {gguf!r}: check that the file is whole, and that this llama-cpp-python "
            f"knows its architecture ({first_line(error)})"
        ) from error
