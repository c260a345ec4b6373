"""Marking in SGLang: `PASA_PROFILE=DIR sglang serve --model-path MODEL`.

SGLang calls `plug_in` in each of its processes, through the entry-point group `sglang.srt.plugins`.
"""

import logging
import os

from pasa.engines import PROFILE_VARIABLE

log = logging.getLogger("sglang.pasa")


def plug_in() -> None:
    """SGLang only logs a plug-in's `Exception`, and then serves unmarked. `SystemExit` gets past that."""
    if PROFILE_VARIABLE not in os.environ:
        log.warning("pasa is installed, but this server is NOT marked: %s is not set", PROFILE_VARIABLE)
        return
    try:
        from pasa.engines.sglang.hooks import install

        install()
    except Exception as error:
        raise SystemExit(f"pasa cannot mark this server, so it stops: {error}") from error
