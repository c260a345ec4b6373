"""The audit log: one line of JSON for each request, with no text in it."""

import json
import logging
import os
from pathlib import Path
from typing import Any

from pasa.errors import UsageError

_log = logging.getLogger("pasa")


class AuditLog:
    """The file is opened for each line, so that it can be rotated, and shared by a server's processes."""

    def __init__(self, path: Path, setting: str) -> None:
        self._path, self._setting, self._failing = path.absolute(), setting, False
        try:
            self._append(b"")
        except OSError as error:
            raise UsageError(f"{setting} must name a file that can be written: {error.strerror}") from None

    def write(self, record: dict[str, Any]) -> bool:
        """Whether the line was written. A full disk does not stop the server."""
        try:
            self._append(json.dumps(record).encode() + b"\n")
            self._failing = False
        except OSError as error:
            if not self._failing:
                _log.error("pasa cannot write to the file in %s: %s", self._setting, error.strerror)
            self._failing = True
        return not self._failing

    def _append(self, line: bytes) -> None:
        descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        with os.fdopen(descriptor, "wb") as stream:
            stream.write(line)
