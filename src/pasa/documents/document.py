"""One item of input."""

from dataclasses import dataclass, field, replace

from pasa.results import Result


@dataclass(frozen=True)
class Document:
    """A file's text, or one row's. `source` names the file. With an `error`, the text is empty.

    A `caveat` says what part of the file could not be read.
    """

    id: str | int
    source: str
    text: str = field(repr=False)
    error: str | None = None
    prompt: str | None = field(default=None, repr=False)
    caveat: str | None = None

    def qualify(self, result: Result) -> Result:
        return replace(result, reason=f"{result.reason}; {self.caveat}") if self.caveat else result
