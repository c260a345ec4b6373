"""The output of a batch run: a JSON Lines file that grows a batch at a time and can be resumed.

Each row carries the settings that made it, so marked and unmarked text never end up in one file, wherever
that file has been copied to.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from filelock import lock_descriptor

from pasa.errors import UsageError
from pasa.generating.engine import Completion
from pasa.generating.prompts import Prompt

_FORMAT = 1
_ROW_START = b'{"id": '
_CURE = "choose another output file"


@dataclass(frozen=True)
class Journal:
    """Close it when done. `path` may be a pipe, which has nothing to resume."""

    path: Path
    settings: dict[str, Any]
    stream: IO[bytes]

    @classmethod
    def open(cls, path: Path, settings: dict[str, Any]) -> "Journal":
        path.parent.mkdir(parents=True, exist_ok=True)
        journal = cls(path, {"format": _FORMAT, **settings}, path.open("ab"))
        if not journal._lock():
            journal.close()
            raise UsageError(f"another run is writing {path}: wait for it, or {_CURE}")
        return journal

    def close(self) -> None:
        self.stream.close()

    def resume(self, prompts: Sequence[Prompt]) -> list[Prompt]:
        """The prompts with no answer yet. The file is repaired only once it is known to be this run's."""
        if not self.path.is_file():
            return list(prompts)
        waiting = {str(prompt.id): prompt for prompt in prompts}
        sound, line = 0, b"\n"
        with self.path.open("rb") as stream:
            for number, line in enumerate(stream, 1):
                if _is_torn(line):
                    self.stream.truncate(sound)
                    return list(waiting.values())
                if line.strip():
                    self._tick_off(_parse(line), f"{self.path}, line {number}", waiting)
                sound += len(line)
        if not line.endswith(b"\n"):
            self.stream.write(b"\n")
        return list(waiting.values())

    def append(self, answers: Iterable[tuple[Prompt, Completion]]) -> None:
        for prompt, completion in answers:
            row = {
                "id": prompt.id,
                "text": completion.text,
                "tokens": completion.tokens,
                "evidence": None if completion.evidence is None else round(completion.evidence, 1),
                "prompt_hash": _hash(prompt),
                "settings": self.settings,
            }
            self.stream.write(json.dumps(row).encode() + b"\n")
        self.stream.flush()
        if self.path.is_file():
            os.fsync(self.stream.fileno())

    def _lock(self) -> bool:
        """False if another run holds the file. On Windows, a lock would keep `resume` from reading it."""
        if not self.path.is_file() or sys.platform == "win32":
            return True
        try:
            return lock_descriptor(self.stream.fileno(), blocking=False)
        except OSError:  # some network file systems have no locks
            return True

    def _tick_off(self, row: Any, place: str, waiting: dict[str, Prompt]) -> None:
        if not (isinstance(row, dict) and isinstance(row.get("settings"), dict) and "text" in row):
            raise UsageError(f"{place} is not a row that `pasa generate` wrote: {_CURE}")
        for name, ours in self.settings.items():
            if (theirs := row["settings"].get(name)) != ours:
                raise UsageError(
                    f"{place} was made with {name}={json.dumps(theirs)}, not {json.dumps(ours)}: "
                    f"repeat that run's settings, or {_CURE}"
                )
        prompt = waiting.pop(str(row.get("id")), None)
        if prompt is None or row.get("prompt_hash") != _hash(prompt):
            raise UsageError(
                f"{place} answers a prompt (id {row.get('id')!r}) that has changed or left the input: "
                f"delete that line, or {_CURE}"
            )


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _is_torn(line: bytes) -> bool:
    """The start of one of our rows and no more. A power cut can leave zeros after it."""
    start = line.rstrip(b"\0")[: len(_ROW_START)]
    return not line.endswith(b"\n") and _ROW_START.startswith(start) and _parse(line) is None


def _hash(prompt: Prompt) -> str:
    return hashlib.sha256(prompt.text.encode(errors="surrogatepass")).hexdigest()[:16]
