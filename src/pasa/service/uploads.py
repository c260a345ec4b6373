"""The parts of a multipart form, held in memory."""

import math
from typing import NamedTuple

from python_multipart.multipart import Field, File, FormParser, parse_options_header

from pasa.service.messages import RawRequest, Refusal, too_many
from pasa.service.settings import Limits

_SEND_FILES = "send multipart/form-data with a file in each part, as `curl -F files=@NAME` does"


class Upload(NamedTuple):
    """`excluded` is set for text that is to be left out of the test, and not for text to test."""

    name: str
    content: bytes
    excluded: bool


def parse_form(request: RawRequest, limits: Limits) -> list[Upload]:
    media_type, options = parse_options_header(request.content_type)
    if media_type.lower() != b"multipart/form-data":
        raise Refusal(415, _SEND_FILES)
    files: list[Upload] = []
    complete: list[bool] = []

    def add(upload: Upload) -> None:
        if len(files) == limits.max_texts:
            raise too_many(limits.max_texts, "texts")
        files.append(upload)

    def on_field(part: Field) -> None:
        if part.field_name != b"exclude":
            raise Refusal(422, f"a part is not a file: {_SEND_FILES}")
        add(Upload("exclude.txt", part.value or b"", excluded=True))

    def on_file(file: File) -> None:
        file.file_object.seek(0)
        name = (file.file_name or b"upload").decode(errors="replace")[-255:]
        add(Upload(name, file.file_object.read(), excluded=file.field_name == b"exclude"))

    try:
        FormParser(
            "multipart/form-data",
            on_field,
            on_file,
            on_end=lambda: complete.append(True),
            boundary=options.get(b"boundary"),
            config={"MAX_MEMORY_FILE_SIZE": math.inf},
        ).write(request.body)
    except ValueError:
        complete.clear()
    if not complete or all(upload.excluded for upload in files):
        raise Refusal(422, f"the form is empty, malformed or cut short: {_SEND_FILES}")
    return files
