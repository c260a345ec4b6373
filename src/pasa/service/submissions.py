"""Turn a request's body into documents, within the limits. Nothing touches the disk."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from python_multipart.multipart import Field, File, FormParser, parse_options_header

from pasa.documents import Document, read_bytes
from pasa.service import schemas
from pasa.service.messages import Job, Refusal
from pasa.service.settings import Limits

Model = TypeVar("Model", bound=BaseModel)
# A document, and the hash of the file that it came from.
Submission = tuple[Document, str | None]

_SEND_FILES = "send multipart/form-data with a file in each part, as `curl -F files=@NAME` does"
_PIECE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|,')
_JSON_PIECES, _PIECES_PER_TEXT = 50_000, 16


def submissions(job: Job, limits: Limits) -> list[Submission]:
    found: list[Submission] = []
    characters = 0
    for document, file_hash in _from_files(job, limits) if job.kind == "files" else _from_json(job, limits):
        found.append((document, file_hash))
        characters += len(document.text) + len(document.prompt or "")
        if len(found) > limits.max_texts:
            raise _too_many(limits.max_texts, "texts")
        if characters > limits.max_characters:
            raise _too_many(limits.max_characters, "characters")
    return found


def _from_json(job: Job, limits: Limits) -> Iterator[Submission]:
    body = _decode(job.body)
    # A parser builds every value before any can be counted, at a hundred times the size of the body.
    most = max(_JSON_PIECES, _PIECES_PER_TEXT * limits.max_texts)
    if len(body) > most and any(islice(_PIECE.finditer(body), most, None)):
        if job.kind == "batch":
            raise _too_many(limits.max_texts, "texts")
        raise _too_many(most, "JSON strings and commas")
    if job.kind == "batch":
        items = _parse(schemas.Batch, body).items
    elif job.kind == "text":
        items = [_parse(schemas.Text, body)]
    else:
        items = [schemas.Text(text=_parse(schemas.VllmRequest, body).text)]
    for number, item in enumerate(items, 1):
        name = number if item.id is None else item.id
        yield Document(id=name, source="", text=item.text, error=None, prompt=item.prompt), None


def _decode(body: bytes) -> str:
    """Windows tools write a byte-order mark, or UTF-16."""
    try:
        return body.decode(json.detect_encoding(body))
    except UnicodeError:
        raise Refusal(422, "the body is not UTF-8: send JSON, or post a file to /v1/detect/files") from None


def _parse(model: type[Model], body: str) -> Model:
    try:
        return model.model_validate_json(body)  # this parser stops at 200 levels of nesting
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        place = ".".join(map(str, ("body", *first["loc"])))[:200]
        raise Refusal(422, f"{place}: {first['msg']}; /openapi.json gives the shape") from None


def _from_files(job: Job, limits: Limits) -> Iterator[Submission]:
    for name, content in _uploads(job, limits):
        file_hash = hashlib.sha256(content).hexdigest()
        for document in read_bytes(content, name, text_column=job.text_column):
            yield document, file_hash


def _uploads(job: Job, limits: Limits) -> list[tuple[str, bytes]]:
    media_type, options = parse_options_header(job.content_type)
    if media_type.lower() != b"multipart/form-data":
        raise Refusal(415, _SEND_FILES)
    files: list[tuple[str, bytes]] = []
    complete: list[bool] = []

    def on_field(_: Field) -> None:
        raise Refusal(422, f"a part is not a file: {_SEND_FILES}")

    def on_file(file: File) -> None:
        if len(files) == limits.max_texts:
            raise _too_many(limits.max_texts, "texts")
        file.file_object.seek(0)
        files.append(((file.file_name or b"upload").decode(errors="replace")[-255:], file.file_object.read()))

    try:
        FormParser(
            "multipart/form-data",
            on_field,
            on_file,
            on_end=lambda: complete.append(True),
            boundary=options.get(b"boundary"),
            config={"MAX_MEMORY_FILE_SIZE": math.inf},
        ).write(job.body)
    except ValueError:
        complete.clear()
    if not complete or not files:
        raise Refusal(422, f"the form is empty, malformed or cut short: {_SEND_FILES}")
    return files


def _too_many(limit: int, unit: str) -> Refusal:
    return Refusal(413, f"a request may hold {limit:,} {unit}: split it, or use `pasa detect`")
