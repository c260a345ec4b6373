"""One shard: its name, its columns, and how it is written and checked."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from pasa.documents import Document
from pasa.errors import PasaError
from pasa.files import write_atomically
from pasa.results import Result

FOLDER = "shards"
_EXTENT = {"start": pa.int64(), "end": pa.int64()}
_SPAN = {
    "log10_p": pa.float64(),
    "sure_start": pa.int64(),
    "sure_end": pa.int64(),
    "quotation": pa.string(),
}
SCHEMA = pa.schema(
    {
        **dict.fromkeys(("id", "source", "verdict", "reason"), pa.string()),
        "p_value": pa.float64(),
        "log10_p": pa.float64(),
        "tokens": pa.int64(),
        "match": pa.string(),
        "spans": pa.list_(pa.struct(_EXTENT | _SPAN)),
        "profile": pa.string(),
        "key_id": pa.string(),
        "disguises": pa.list_(pa.string()),
        "surrogate": pa.bool_(),
        "marked_share": pa.float64(),
        "excluded": pa.list_(pa.struct(_EXTENT)),
        **dict.fromkeys(("tenant", "key_state", "mode", "label", "part"), pa.string()),
        "skipped": pa.list_(pa.string()),
        **dict.fromkeys(("caveat", "author", "sent", "subject", "group", "member_sha256"), pa.string()),
        "ocr": pa.bool_(),
    }
)
_NAME = re.compile(r"(\d+)-(\d+)(-last)?\.parquet")
_TALLY = b"pasa.tally"
_BATCH_ROWS = 10_000


class Shard(NamedTuple):
    path: Path
    part: int
    number: int
    last: bool


def name(part: int, number: int, last: bool) -> str:
    """Names sort in input order. A part is finished when it has its last shard and all before it."""
    return f"{part:07}-{number:07}{'-last' * last}.parquet"


def existing(out: Path) -> Iterator[Shard]:
    for path in (out / FOLDER).iterdir():
        if found := _NAME.fullmatch(path.name):
            yield Shard(path, int(found[1]), int(found[2]), bool(found[3]))


def folder(out: Path) -> Path:
    if not (out / FOLDER).is_dir():
        raise PasaError(f"a worker cannot see {out}: put it on a file system that all nodes share")
    return out / FOLDER


def row(document: Document, result: Result, surrogate: bool) -> dict[str, Any]:
    own = {"id": str(document.id), "source": document.source, "surrogate": surrogate}
    return result.to_dict() | document.provenance() | own


def write(out: Path, shard: str, rows: Iterable[dict[str, Any]]) -> Counter[str]:
    """Returns the tally. It also goes in the footer, so that a summary need not read any rows."""
    rows, tables = iter(rows), []
    while batch := list(islice(rows, _BATCH_ROWS)):
        try:
            tables.append(pa.Table.from_pylist(batch, SCHEMA))
        except UnicodeError:
            tables.append(pa.Table.from_pylist(_storable(batch), SCHEMA))
    table, sink = pa.concat_tables(tables), pa.BufferOutputStream()
    tally = _tally(table)
    footer = {_TALLY: json.dumps(tally, sort_keys=True)}
    pq.write_table(table.replace_schema_metadata(footer), sink, compression="zstd", write_page_checksum=True)
    write_atomically(folder(out) / shard, sink.getvalue().to_pybytes())
    return tally


def read_tally(path: Path, whole: bool = False) -> dict[str, int]:
    """With `whole`, every page is checked against its checksum, and the rows against the tally."""
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            tally = json.loads(file.metadata.metadata[_TALLY])
            if not whole or _tally(file.read(use_threads=False)) == Counter(tally):
                return tally
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        pass
    raise PasaError(f"{path} is damaged: delete it and run the command again")


def _tally(table: pa.Table) -> Counter[str]:
    tally = Counter(table["verdict"].to_pylist())
    tally.update({name: int(table[name].to_numpy().sum()) for name in ("tokens", "surrogate")})
    return tally


def _storable(value: Any) -> Any:
    """JSON and file names can hold lone surrogates, which Parquet cannot."""
    if isinstance(value, list):
        return [_storable(item) for item in value]
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
