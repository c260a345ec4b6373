"""The shapes of requests and answers, as the OpenAPI document gives them."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from pasa.documents.document import Piece
from pasa.documents.selection import Selection
from pasa.reports.records import Tried
from pasa.results import Extent, KeyState, Match, Mode, Span, Verdict

EXCLUDE = "Texts known not to be the author's, such as the question. Their words are not scored."
_ANALYSTS = "Analysts only."


class Text(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    text: str
    id: Annotated[str, StringConstraints(max_length=1024)] | int | None = None
    prompt: str | None = Field(
        default=None, description="If known, it helps the surrogate. It is not scored."
    )


class Single(Text):
    exclude: list[str] = Field([], fail_fast=True, description=EXCLUDE)


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    items: list[Text] = Field(min_length=1, fail_fast=True)
    exclude: list[str] = Field([], fail_fast=True, description=EXCLUDE)


class VllmRequest(BaseModel):
    text: str


class VllmAnswer(BaseModel):
    """The scores are null for an ordinary token."""

    score: float | None = Field(description="-log10 of the p-value.")
    p_value: float | None
    num_scored_tokens: int | None
    is_watermarked: bool


class Place(BaseModel):
    """Which of its file's records this is."""

    run: str
    item: int
    last: bool


class PublicRecord(BaseModel):
    """All that an ordinary token sees. A field that is added to results stays hidden until it is listed."""

    id: str | int | None
    source: str | None
    verdict: Verdict
    reason: str
    profile: str | None
    profile_digest: str | None
    key_id: str | None
    key_state: KeyState | None
    label: str | None
    part: str | None
    skipped: list[str]
    caveat: str | None
    ocr: bool
    author: str | None
    sent: str | None
    subject: str | None
    group: str | None
    pieces: list[Piece]
    excluded: list[Extent]
    text_sha256: str | None
    file_sha256: str | None
    member_sha256: str | None
    prompt_sha256: str | None
    exclude_sha256: list[str]
    selection: Selection
    case: str | None
    place: Place
    tried: list[Tried]
    fpr: float
    fast: bool
    version: str
    time: str


class Record(PublicRecord):
    p_value: float | None = Field(None, description=_ANALYSTS)
    log10_p: float | None = Field(None, description=_ANALYSTS)
    tokens: int = Field(0, description=_ANALYSTS)
    match: Match | None = Field(None, description=_ANALYSTS)
    spans: list[Span] = Field([], description=_ANALYSTS)
    hits: int | None = Field(None, description=_ANALYSTS)
    disguises: list[str] = Field([], description=_ANALYSTS)
    marked_share: float | None = Field(None, description=_ANALYSTS)
    mode: Mode | None = Field(None, description=_ANALYSTS)
    tenant: str | None = Field(None, description=_ANALYSTS)
    only_tenant: str | None = Field(None, description=_ANALYSTS)


class SignedRecord(Record):
    seal: str = Field(description="Covers the bytes of the body: save them unchanged for `pasa verify`.")


class SignedRecords(BaseModel):
    results: list[Record]
    expected_false_alarms: float = Field(description="The most to expect on average, if no text is marked.")
    seal: str


class Health(BaseModel):
    status: str
    version: str
    needs_token: bool
    max_bytes: int


class Problem(BaseModel):
    detail: str
