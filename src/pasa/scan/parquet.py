"""The rows of a Parquet file. Only the text and id columns are read."""

from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from pasa.documents import Document, columns, encoding, limits
from pasa.documents.formats import file_id
from pasa.errors import UnreadableError, first_line

_BATCH_ROWS = 128
_BUFFER_BYTES = 1 << 20


def read_parquet(stream: IO[bytes], source: str, text_column: str | None) -> Iterator[Document]:
    """A damaged row group costs its own rows, and no others."""
    file = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
    names = file.schema_arrow.names
    text = _text_column(file, text_column)
    name = next((names[place] for place in columns.find(names, "id")), None)
    wanted = [text] if name in (None, text) else [text, name]
    number = 0
    for group in range(file.num_row_groups):
        last = number + file.metadata.row_group(group).num_rows
        try:
            for batch in file.iter_batches(_BATCH_ROWS, [group], wanted, use_threads=False):
                ids = _values(batch[name]) if name else [None] * len(batch)
                for own_id, content in zip(ids, _values(batch[text]), strict=True):
                    number += 1
                    yield _document(number, own_id, content, source)
        except (pa.ArrowException, OSError) as error:
            cause = f"rows {number + 1} to {last} are damaged ({first_line(error)}): get the file again"
            yield Document(number + 1, source, "", cause)
        number = last
    if not number:
        yield Document(file_id(source), source, "")


def _text_column(file: pq.ParquetFile, wanted: str | None) -> str:
    schema = file.schema_arrow
    prose = [False] * len(schema)
    if wanted is None and not columns.named_text(schema.names, None):
        strings = [field.name for field in schema if _holds_text(field.type)]
        if sample := next(file.iter_batches(_BATCH_ROWS, columns=strings), None):
            for name in strings:
                texts = (value.decode(errors="replace") for value in _values(sample[name]) if value)
                prose[schema.names.index(name)] = any(map(columns.is_prose, texts))
    field = schema.field(columns.choose(schema.names, prose, wanted))
    if not _holds_text(field.type) and not pa.types.is_null(field.type):
        raise UnreadableError(f"{field.name[:30]!r} is {field.type}, not text: name one with --text-column")
    return field.name


def _holds_text(kind: pa.DataType) -> bool:
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    return str(plain).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def _values(column: pa.Array) -> list[Any]:
    """Strings come as bytes, because Parquet does not check that they are UTF-8."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return (column.cast(pa.large_binary()) if _holds_text(column.type) else column).to_pylist()


def _document(number: int, own_id: Any, content: bytes | None, source: str) -> Document:
    if isinstance(own_id, bytes):
        own_id = own_id.decode(errors="backslashreplace")
    name = number if own_id is None else str(own_id)
    try:
        return Document(name, source, _text(content))
    except UnreadableError as error:
        return Document(name, source, "", f"row {number}: {error}")


def _text(content: bytes | None) -> str:
    if content is None:
        raise UnreadableError("the text is null")
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = encoding.decode(content)
    if len(text) > limits.TEXT_CHARACTERS:
        raise UnreadableError(limits.TOO_LONG)
    return text
