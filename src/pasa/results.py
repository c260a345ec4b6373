"""What detection says about one text."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Verdict = Literal["marked", "not_found", "too_little_text", "unreadable"]
Match = Literal["verbatim", "vocabulary"]

DEFAULT_FPR = 1e-4


@dataclass(frozen=True)
class Span:
    """A marked passage, as character offsets in the text as read; `end` is exclusive."""

    start: int
    end: int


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

    `profile` and `key_id` name the best-scoring pair, whatever the verdict. `hits` is the paper's count,
    for that scheme only. `detail` is filled on request.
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
        }
        if not self.detail:
            del row["detail"]
        return row
