"""What detection says about one text."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Verdict = Literal["marked", "not_found", "too_little_text", "unreadable"]
Match = Literal["verbatim", "vocabulary"]
Mode = Literal["surrogate", "fast"]
KeyState = Literal["staged", "active", "retired", "compromised"]
Quotation = Literal["quotation marks", "block quote", "quoted mail"]

DEFAULT_FPR = 1e-4


@dataclass(frozen=True)
class Extent:
    """A stretch of the text as read, in characters; `end` is exclusive."""

    start: int
    end: int


@dataclass(frozen=True)
class Span(Extent):
    """A marked passage.

    `log10_p` is its own strength, corrected for the whole search. The mark is sure only from `sure_start` to
    `sure_end`: the rest of the span is its uncertain edges. `quotation` says how it is set off as someone
    else's words. `shared_with` counts the other texts of its batch that hold it, if they were compared.
    """

    log10_p: float | None = None
    sure_start: int | None = None
    sure_end: int | None = None
    quotation: Quotation | None = None
    shared_with: int | None = None


@dataclass(frozen=True)
class TokenDetail:
    """One token's part in the score. Positive evidence favours the mark."""

    start: int
    end: int
    cluster: int
    evidence: float
    hit: bool | None = None


@dataclass(frozen=True)
class Result:
    """A verdict and its grounds. `p_value` is corrected for everything that was tried.

    `profile`, `key_id`, `key_state` and `mode` describe the best-scoring test, whatever the verdict, but a
    `tenant` is named only for marked text. `hits` is the paper's count, for that scheme only. `detail` is
    filled on request. `marked_share` is the part of the tested characters that lies in `spans`.
    """

    verdict: Verdict
    reason: str
    p_value: float | None = None
    log10_p: float | None = None
    tokens: int = 0
    match: Match | None = None
    spans: tuple[Span, ...] = ()
    profile: str | None = None
    key_id: str | None = None
    hits: int | None = None
    disguises: tuple[str, ...] = ()
    detail: tuple[TokenDetail, ...] = ()
    marked_share: float | None = None
    excluded: tuple[Extent, ...] = ()
    tenant: str | None = None
    key_state: KeyState | None = None
    mode: Mode | None = None

    @property
    def marked(self) -> bool:
        return self.verdict == "marked"

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values; `detail` appears only when it was asked for."""
        row = {
            **vars(self),
            "spans": [asdict(span) for span in self.spans],
            "disguises": list(self.disguises),
            "detail": [asdict(token) for token in self.detail],
            "excluded": [asdict(extent) for extent in self.excluded],
        }
        if not self.detail:
            del row["detail"]
        return row
