"""Rewrites that were made once, and lie in a store beside their texts."""

from collections.abc import Sequence

from pasa.bench.interfaces import Resources, Sample
from pasa.bench.stored import StoredText
from pasa.errors import UsageError


class StoredRewrite:
    """Unlike other attacks it edits nothing, and is given a text's rows in place of the text."""

    def __init__(self, resources: Resources, rewrite: str = "paraphrase") -> None:
        if not (isinstance(rewrite, str) and rewrite):
            raise UsageError(f"rewrite must name a field of the stored texts, not {rewrite!r}")
        self.rewrite = rewrite

    def of(self, parts: Sequence[StoredText]) -> Sample:
        return Sample("\n\n".join(part.rewrites[self.rewrite] for part in parts))
