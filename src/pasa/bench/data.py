"""Human text and prompts: from a folder, from the hub, or from Python's own manual."""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pasa.bench.cache import Cache
from pasa.bench.suite import Data, Hub
from pasa.errors import PasaError, UsageError, first_line, needs_extra

_BUILTIN_CHARACTERS = 1200
_UNENCODABLE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Row:
    """`text` is what a person wrote after `prompt`. `whole` is that before any prompt was cut from it."""

    id: str
    prompt: str
    text: str
    whole: str
    group: str


@dataclass(frozen=True)
class DataSet:
    """`reserved` rows are for training and tuning. They never give a prompt or a negative."""

    rows: list[Row]
    reserved: list[Row]
    origin: str


def origin(name: str, data: Data, folder: Path | None) -> str:
    if folder is not None and data.file:
        return data.file
    if data.hub:
        return "hub:" + "/".join(filter(None, [data.hub.path, data.hub.name]))
    if data.builtin:
        return f"builtin:{data.builtin}"
    raise UsageError(f"data set {name!r} has no hub source: pass --data with a folder that holds {data.file}")


def load(name: str, data: Data, folder: Path | None, cache: Cache) -> DataSet:
    source = origin(name, data, folder)
    if folder is not None and data.file:
        records = list(_from_file(folder / data.file))
    elif hub := data.hub:
        records = cache.get("data", hub.model_dump(), lambda: _from_hub(hub))
    else:
        records = _python_docs()
    rows = [
        _row(record, number, name, data)
        for number, record in enumerate(records)
        if record["text"].strip() and all(record.get(key) in wanted for key, wanted in data.where.items())
    ]
    usable = len(rows) - data.reserve
    if usable < 1:
        raise UsageError(
            f"{source} has {len(rows)} usable rows, and {name!r} reserves {data.reserve}: add rows"
        )
    return DataSet(rows[:usable], rows[usable:], source)


def _row(record: dict[str, Any], number: int, name: str, data: Data) -> Row:
    whole = text = _UNENCODABLE.sub("\N{REPLACEMENT CHARACTER}", record["text"])
    prompt = _UNENCODABLE.sub("\N{REPLACEMENT CHARACTER}", record.get("prompt") or "")
    if not prompt:
        # At a space if there is one near the limit; some scripts have none.
        limit = data.prompt_characters
        cut = space if (space := text.rfind(" ", limit // 2, limit + 1)) > 0 else limit
        prompt, text = text[:cut], text[cut:]
    group = data.kind or record.get(data.group or "kind") or name
    return Row(str(record.get("id", f"{name}-{number}")), prompt, text, whole, str(group))


def json_lines(path: Path) -> Iterator[tuple[str, Any]]:
    """Each row of a JSON Lines file, after the words that name its place in an error."""
    for number, line in enumerate(path.read_bytes().split(b"\n"), 1):
        if not line.removeprefix(b"\xef\xbb\xbf").strip():
            continue
        place = f"{path}, line {number}"
        try:
            yield place, json.loads(line.decode("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise UsageError(f"{place} is not UTF-8 JSON: {first_line(error)}") from error


def _from_file(path: Path) -> Iterator[dict[str, Any]]:
    if not path.is_file():
        raise UsageError(f"there is no {path}: --data must name a folder that holds {path.name}")
    for place, record in json_lines(path):
        if not (
            isinstance(record, dict)
            and isinstance(record.get("text"), str)
            and isinstance(record.get("prompt") or "", str)
        ):
            raise UsageError(f'{place}: each row needs a string "text", and may have a "prompt"')
        yield record


def _from_hub(hub: Hub) -> list[dict[str, Any]]:
    with needs_extra("bench"):
        import datasets
    try:
        stream = datasets.load_dataset(hub.path, hub.name, split=hub.split, streaming=True)
        return [
            {"text": record[hub.text], "prompt": record[hub.prompt] if hub.prompt else ""}
            for record in itertools.islice(stream, hub.rows)
        ]
    except Exception as error:
        raise PasaError(
            f"cannot load data set {hub.path!r} from the hub: check its name and columns, or pass --data "
            f"({first_line(error)})"
        ) from error


def _python_docs() -> list[dict[str, Any]]:
    """The prose of `help()`: written by people, and on every machine."""
    from pydoc_data.topics import topics

    paragraphs = dict.fromkeys(
        " ".join(paragraph.split())
        for topic in topics.values()
        for paragraph in topic.split("\n\n")
        if paragraph[:1].isupper() and paragraph.endswith(".")
    )
    texts = [""]
    for paragraph in paragraphs:
        if len(texts[-1]) >= _BUILTIN_CHARACTERS:
            texts.append("")
        texts[-1] += paragraph + "\n"
    return [{"text": text.strip()} for text in texts]
