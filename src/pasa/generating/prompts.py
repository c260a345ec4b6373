"""A JSON Lines file of prompts, checked in full before any model loads."""

import json
from dataclasses import dataclass
from typing import Any

from pasa.errors import UsageError

_SHAPE = 'write one object on each line, such as {"id": "a", "prompt": "..."}'


@dataclass(frozen=True)
class Prompt:
    """A row with no `id` of its own takes its number among the rows, from 1."""

    id: str | int
    text: str
    line: int


def parse_prompts(content: str, source: str) -> list[Prompt]:
    """`content` is decoded, with plain newlines."""
    prompts: dict[str, Prompt] = {}
    # Not splitlines(): U+2028 and its kin may stand unescaped inside a JSON string.
    for number, line in enumerate(content.split("\n"), 1):
        # Files joined with `cat` have a byte order mark at each seam.
        if not (line := line.lstrip("\ufeff").strip()):
            continue
        place = f"{source}, line {number}"
        row = _object(line, place)
        prompt = Prompt(row.get("id", len(prompts) + 1), row["prompt"], number)
        if type(prompt.id) not in (str, int):
            raise UsageError(f'{place}: "id" must be a string or a whole number')
        # 7 and "7" are one id to a spreadsheet.
        if (first := prompts.setdefault(str(prompt.id), prompt)) is not prompt:
            raise UsageError(f"{place}: id {prompt.id!r} is also on line {first.line}: give each row its own")

    if not prompts:
        raise UsageError(f"{source} has no prompts: {_SHAPE}")
    return list(prompts.values())


def _object(line: str, place: str) -> dict[str, Any]:
    try:
        row = json.loads(line, strict=False)
    except (ValueError, RecursionError):
        row = None
    if not isinstance(row, dict):
        raise UsageError(f"{place} is not a JSON object: {_SHAPE}")
    if not isinstance(row.get("prompt"), str):
        raise UsageError(f'{place} has no "prompt" string: {_SHAPE}')
    return row
