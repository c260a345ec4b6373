"""A worker's job: from a request's body to records that the caller may see."""

from collections.abc import Callable
from dataclasses import replace

from pasa.detection.detector import Detector
from pasa.reports import html
from pasa.reports.records import record
from pasa.results import Result
from pasa.service.messages import Answer, Job
from pasa.service.settings import Settings
from pasa.service.submissions import submissions
from pasa.service.watched import watch_keys

_WARM_UP = "A first text loads the surrogate, so that a missing model stops the service at its start. " * 3
# A list of what may be shown, so that a field added to results stays hidden until someone decides.
_FOR_EVERYONE = (
    *("id", "source", "verdict", "reason", "profile", "key_id", "profile_digest"),
    *("text_sha256", "file_sha256", "prompt_sha256", "tried", "fpr", "fast", "version", "time"),
)
_REASONS = {"marked": "the mark of a key was found", "not_found": "this does not show who wrote the text"}


class Scorer:
    def __init__(self, settings: Settings, charge: Callable[[int], None]) -> None:
        self._limits, self._charge = settings.limits, charge
        self._detector = Detector(
            settings.profiles, fast=settings.fast, fpr=settings.fpr, device=settings.device
        )
        self._detector.detect(_WARM_UP)
        self._keys = [watch_keys(folder) for folder in settings.profiles]

    def answer(self, job: Job) -> Answer:
        self._follow_rotation()
        found = submissions(job, self._limits)
        if len(found) > 1:
            self._charge(len(found) - 1)
        readable = [document for document, _ in found if not document.error]
        scored = iter(
            self._detector.detect_many(
                [document.text for document in readable],
                prompts=[document.prompt for document in readable],
                detail=job.html and job.analyst,
            )
        )
        items, records = [], []
        for document, file_hash in found:
            result = Result("unreadable", document.error) if document.error else next(scored)
            result = document.qualify(result if job.analyst else _verdict_only(result))
            row = record(document, result, self._detector, file_sha256=file_hash)
            items.append((document, result))
            records.append(row if job.analyst else {name: row[name] for name in _FOR_EVERYONE})
        return Answer(records, html.render(items, self._detector.fpr) if job.html else None)

    def _follow_rotation(self) -> None:
        current = [keys.get() for keys in self._keys]
        self._detector.profiles = tuple(
            profile if profile.keys is keys else replace(profile, keys=keys)
            for profile, keys in zip(self._detector.profiles, current, strict=True)
        )


def _verdict_only(result: Result) -> Result:
    """Scores guide a forger's edits. So does learning which key came closest."""
    bare = Result(result.verdict, _REASONS.get(result.verdict, result.reason))
    return replace(bare, profile=result.profile, key_id=result.key_id) if result.marked else bare
