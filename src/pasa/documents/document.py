"""One item of input."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Document:
    """A file's text, or one row's. `source` names the file. With an `error`, the text is empty."""

    id: str | int
    source: str
    text: str = field(repr=False)
    error: str | None = None
    prompt: str | None = field(default=None, repr=False)
