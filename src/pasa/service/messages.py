"""What passes between the server and a worker."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pasa.documents.selection import AUTOMATIC, Selection

Kind = Literal["text", "batch", "files", "vllm"]
# Nobody receives this answer, but the metrics count it. The status is the one that nginx logs.
HUNG_UP = 499, "the client hung up"


@dataclass(frozen=True)
class Options:
    """What a request's query asks for. `signer` is named on the HTML report."""

    html: bool = False
    signer: str | None = None
    case: str | None = None
    tenant: str | None = None
    selection: Selection = AUTOMATIC


@dataclass(frozen=True)
class RawRequest:
    """A request's body, not yet parsed: parsing is where time and memory can run away."""

    kind: Kind
    body: bytes = field(repr=False)
    analyst: bool
    content_type: str = ""
    options: Options = Options()


@dataclass(frozen=True)
class TextCount:
    """A worker has counted a request's texts, and scores none until the server replies with no refusal."""

    further_texts: int


@dataclass(frozen=True)
class Answer:
    records: list[dict[str, Any]]
    page: str | None = field(default=None, repr=False)


class Refusal(Exception):
    """A request that is turned down on purpose. `detail` gives the caller the cause and the cure."""

    def __init__(self, status: int, detail: str, retry_after: int | None = None) -> None:
        super().__init__(status, detail, retry_after)
        self.status, self.detail, self.retry_after = status, detail, retry_after


def too_many(limit: int, unit: str) -> Refusal:
    return Refusal(413, f"a request may hold {limit:,} {unit}: split it, or use `pasa detect`")
