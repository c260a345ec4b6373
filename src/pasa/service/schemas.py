"""The shapes of requests and answers, as the OpenAPI document gives them."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from pasa.results import Match, Span, Verdict

_ANALYSTS = "Analysts only."


class Text(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    text: str
    id: Annotated[str, StringConstraints(max_length=1024)] | int | None = None
    prompt: str | None = Field(
        default=None, description="If known, it helps the surrogate. It is not scored."
    )


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    items: list[Text] = Field(min_length=1, fail_fast=True)


class VllmRequest(BaseModel):
    text: str


class VllmAnswer(BaseModel):
    """The scores are null for an ordinary token."""

    score: float | None = Field(description="-log10 of the p-value.")
    p_value: float | None
    num_scored_tokens: int | None
    is_watermarked: bool


class Tried(BaseModel):
    profile: str
    digest: str
    key_ids: list[str]


class Record(BaseModel):
    id: str | int | None
    source: str | None
    verdict: Verdict
    reason: str
    profile: str | None
    profile_digest: str | None
    key_id: str | None
    text_sha256: str | None
    file_sha256: str | None
    prompt_sha256: str | None
    tried: list[Tried]
    fpr: float
    fast: bool
    version: str
    time: str
    p_value: float | None = Field(None, description=_ANALYSTS)
    log10_p: float | None = Field(None, description=_ANALYSTS)
    tokens: int = Field(0, description=_ANALYSTS)
    match: Match | None = Field(None, description=_ANALYSTS)
    spans: list[Span] = Field([], description=_ANALYSTS)
    hits: int | None = Field(None, description=_ANALYSTS)
    disguises: list[str] = Field([], description=_ANALYSTS)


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


class Problem(BaseModel):
    detail: str
