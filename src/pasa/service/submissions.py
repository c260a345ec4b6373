"""Turn a request's body into documents, within the limits. Nothing touches the disk."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from pasa.documents import Document, grouped, read_bytes
from pasa.reports import wording
from pasa.service import schemas
from pasa.service.messages import RawRequest, Refusal, too_many
from pasa.service.settings import Limits
from pasa.service.uploads import Upload, parse_form

Model = TypeVar("Model", bound=BaseModel)

_PIECE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|,')
_JSON_PIECES, _PIECES_PER_TEXT = 50_000, 16
# Each file that turns out too large has cost a full reading.
_MOST_TOO_LARGE = 5
_FLAG = re.compile(r"`?--(text-column|id-column|group-by)(?: [A-Z]+\b)?`?")
_FIELDS = {"text-column": "Text column", "id-column": "ID column", "group-by": "Group by"}


@dataclass
class Submission:
    documents: list[Document] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)


class _Quota:
    """What is left of a request's limits."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._texts, self._characters = limits.max_texts, limits.max_characters

    def take(self, documents: Iterable[Document]) -> list[Document]:
        """All of the documents. If they do not fit, reading stops there, and nothing is deducted."""
        taken, characters = [], 0
        for document in documents:
            taken.append(document)
            characters += len(document.text) + len(document.prompt or "")
            if len(taken) > self._texts:
                raise too_many(self._limits.max_texts, "texts")
            if characters > self._characters:
                raise too_many(self._limits.max_characters, "characters")
        self._texts -= len(taken)
        self._characters -= characters
        return taken


def submission(request: RawRequest, limits: Limits) -> Submission:
    return _from_files(request, limits) if request.kind == "files" else _from_json(request, limits)


def _from_json(request: RawRequest, limits: Limits) -> Submission:
    body = _decode(request.body)
    # A parser builds every value before any can be counted, at a hundred times the size of the body.
    most = max(_JSON_PIECES, _PIECES_PER_TEXT * limits.max_texts)
    if len(body) > most and any(islice(_PIECE.finditer(body), most, None)):
        if request.kind == "batch":
            raise too_many(limits.max_texts, "texts")
        raise too_many(most, "JSON strings and commas")
    if request.kind == "batch":
        batch = _parse(schemas.Batch, body)
        items, exclude = batch.items, batch.exclude
    elif request.kind == "text":
        single = _parse(schemas.Single, body)
        items, exclude = [single], single.exclude
    else:
        items, exclude = [schemas.Text(text=_parse(schemas.VllmRequest, body).text)], []
    quota = _Quota(limits)
    quota.take(Document("", "", text) for text in exclude)
    documents = quota.take(
        Document(number if item.id is None else item.id, "", item.text, prompt=item.prompt)
        for number, item in enumerate(items, 1)
    )
    return Submission(documents, exclude)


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


def _from_files(request: RawRequest, limits: Limits) -> Submission:
    """Among several files, one that does not fit is `unreadable`, and the others are still checked."""
    uploads, quota, selection = parse_form(request, limits), _Quota(limits), request.options.selection
    exclude = [text for upload in uploads if upload.excluded for text in _exclusions(upload, quota)]
    files = [upload for upload in uploads if not upload.excluded]
    documents: list[Document] = []
    too_large = 0
    for name, content, _ in files:
        try:
            documents += quota.take(read_bytes(content, name, selection))
        except Refusal as refusal:
            too_large += 1
            if too_large == min(len(files), _MOST_TOO_LARGE):
                raise Refusal(413, f"{name} does not fit: {refusal.detail}") from None
            digest = hashlib.sha256(content).hexdigest()
            documents.append(
                Document(name, name, "", f"it does not fit: {refusal.detail}", file_sha256=digest)
            )
    return Submission(
        [_reworded(each, request.options.html) for each in grouped(documents, selection)], exclude
    )


def _exclusions(upload: Upload, quota: _Quota) -> list[str]:
    """Text that is left in by mistake could accuse someone, and an answer has no place for a warning."""
    documents = quota.take(read_bytes(upload.content, upload.name))
    for document in documents:
        if cause := document.error or "; ".join(wording.gaps(document)):
            raise Refusal(422, f"the text to exclude in {upload.name} cannot be read whole: {cause}")
    if not (texts := [document.text for document in documents if document.text.strip()]):
        raise Refusal(422, f"{upload.name} holds no text to exclude: send another file")
    return texts


def _reworded(document: Document, html: bool) -> Document:
    """Readers advise in terms of the command's flags. Here they are fields of the page, or of the query."""

    def option(flag: re.Match[str]) -> str:
        return f"the \u201c{_FIELDS[flag[1]]}\u201d option" if html else f"?{flag[1].replace('-', '_')}="

    def reword(advice: str | None) -> str | None:
        return advice and _FLAG.sub(option, advice)

    skipped = tuple(_FLAG.sub(option, what) for what in document.skipped)
    return replace(document, error=reword(document.error), caveat=reword(document.caveat), skipped=skipped)
