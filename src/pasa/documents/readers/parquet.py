"""Parquet. Only the columns that may hold a text, or say whose it is, are read."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pasa.documents import columns, encoding, limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.records import Records
from pasa.documents.selection import Selection
from pasa.errors import UnreadableError, first_line

_BATCH_ROWS = 128
_BUFFER_BYTES = 1 << 20


def read(entry: Entry) -> Iterator[Document]:
    """A damaged row group costs its own rows, and no others."""
    stream = io.BytesIO(entry.content()) if entry.depth else entry.stream
    file = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
    wanted, unread = _columns(file.schema_arrow, entry.selection)
    records = Records(entry.source, entry.selection, "row", "column")
    number = 0
    for group in range(file.num_row_groups):
        layout = file.metadata.row_group(group)
        last = number + layout.num_rows
        if not entry.corpus:
            entry.budget.inflate(layout.total_byte_size + layout.num_rows)
        try:
            for batch in file.iter_batches(_batch_rows(layout), [group], wanted, use_threads=False):
                rows = _rows(batch)
                for row in rows if not number else ():
                    records.learn(row)
                for row in rows:
                    number += 1
                    for document in records.documents(row, number):
                        yield replace(document, skipped=document.skipped + unread) if unread else document
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = f"rows {number + 1} to {last} are damaged ({first_line(error)}): get the file again"
            yield Document(number + 1, entry.source, "", cause, label=f"rows {number + 1} to {last}")
        number = last


def _columns(schema: pa.Schema, selection: Selection) -> tuple[list[str], tuple[str, ...]]:
    """The columns to read, and the other columns of strings, which are skipped unseen."""
    names = schema.names
    strings = [
        field.name
        for field in schema
        if any(kind in str(field.type) for kind in ("string", "binary", "null"))
    ]
    nested = [name for name in strings if pa.types.is_nested(schema.field(name).type)]

    def named(*wanted: str | None) -> list[str]:
        return [
            names[place]
            for name in wanted
            if name
            for each in (name, name.partition(".")[0])
            for place in columns.find(names, each)
        ]

    if selection.text_columns:
        texts = named(*selection.text_columns) or nested
    else:
        texts = ["text"] if "text" in strings else strings
    if not texts:
        raise columns.not_found("column", selection.text_columns, strings)
    if selection.id_column and not named(selection.id_column) and not nested:
        raise columns.not_found("column", [selection.id_column], names, "--id-column")
    facts = [
        *columns.id_places(names),
        *columns.first_of(names, (*columns.AUTHOR_NAMES, *columns.TIME_NAMES, "prompt")),
    ]
    wanted = dict.fromkeys(
        [*texts, *(names[place] for place in facts), *named(selection.id_column, selection.group_by)]
    )
    return list(wanted), columns.abridged(f"column {name!r}" for name in strings if name not in wanted)


def _batch_rows(layout: Any) -> int:
    """Every row may repeat the longest string of a column's dictionary, so a large one means fewer rows."""
    longest = 1
    for chunk in map(layout.column, range(layout.num_columns)):
        if chunk.has_dictionary_page and chunk.total_compressed_size:
            share = (chunk.data_page_offset - chunk.dictionary_page_offset) / chunk.total_compressed_size
            longest = max(longest, int(share * chunk.total_uncompressed_size))
    return max(min(_BATCH_ROWS, limits.INFLATED_BYTES // longest), 1)


def _rows(batch: pa.RecordBatch) -> Sequence[dict[str, Any]]:
    return [
        dict(zip(batch.schema.names, values, strict=True))
        for values in zip(*map(_values, batch.columns), strict=True)
    ]


def _values(column: pa.Array) -> list[Any]:
    """Strings come as bytes, because Parquet does not check that they are UTF-8."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    if str(column.type).removeprefix("large_").removesuffix("_view") in ("string", "binary"):
        column = column.cast(pa.large_binary())
    return [_plain(value) for value in column.to_pylist()]


def _plain(value: Any) -> Any:
    """As JSON would give it."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            try:
                return encoding.decode(value)
            except UnreadableError:
                return None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value
