"""A worker's task: from a request's body to records that the caller may see."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from pasa.detection.detector import Detector
from pasa.detection.shared import SharedPassages
from pasa.documents import Document
from pasa.examining import examine
from pasa.profiles.live import LiveProfile
from pasa.reports import html
from pasa.reports.records import Conditions, Item, records
from pasa.results import Result
from pasa.service.messages import Answer, RawRequest
from pasa.service.schemas import PublicRecord
from pasa.service.settings import Settings
from pasa.service.submissions import submission
from pasa.service.watched import current

_WARM_UP = "A first text loads the surrogate, so that a missing model stops the service at its start. " * 3
_REASONS = {"marked": "the mark of a key was found", "not_found": "this does not show who wrote the text"}


class Scorer:
    """`charge` is told how many texts follow a request's first, before any is scored."""

    def __init__(self, settings: Settings, charge: Callable[[int], None]) -> None:
        self._limits, self._charge = settings.limits, charge
        self._detector = Detector(
            settings.profiles, fast=settings.fast, fpr=settings.fpr, device=settings.device
        )
        self._detector.detect(_WARM_UP)
        self._profiles = [LiveProfile(profile) for profile in self._detector.profiles]

    def answer(self, request: RawRequest) -> Answer:
        self._detector.profiles = current(self._profiles)
        options, sent = request.options, submission(request, self._limits)
        if len(sent.documents) > 1:
            self._charge(len(sent.documents) - 1)
        # Locating passages takes longer for a stronger mark, so a stopwatch would give the score away.
        detector = self._detector.with_options(
            exclude=sent.exclude, tenant=options.tenant, locate=request.analyst
        )
        items = list(_examine(detector, sent.documents, request))
        shared = SharedPassages()
        if len(items) > 1:
            for document, result in items:
                shared.add(document.text, result)
            items = [(item[0], shared.label(number, item[1])) for number, item in enumerate(items)]
        conditions = Conditions.of(detector, options.selection, options.case)
        rows = list(records(items, conditions))
        if not request.analyst:
            rows = [{name: row[name] for name in PublicRecord.model_fields} for row in rows]
        report = html.Report(conditions, options.signer, withheld=not request.analyst)
        return Answer(rows, report.page(items, shared.found()) if options.html else None)


def _examine(detector: Detector, documents: Iterable[Document], request: RawRequest) -> Iterator[Item]:
    if not request.analyst:
        return ((each, _verdict_only(each, result)) for each, result in examine(detector, documents))
    if request.options.html:
        return html.with_plots(lambda run, detail: examine(detector, run, detail=detail), documents)
    return examine(detector, documents)


def _verdict_only(document: Document, result: Result) -> Result:
    """Scores guide a forger's edits. So does learning which key came closest, or whose it is."""
    if result.verdict not in _REASONS:
        return Result(result.verdict, result.reason, excluded=result.excluded)
    bare = document.qualify(Result(result.verdict, _REASONS[result.verdict], excluded=result.excluded))
    if not result.marked:
        return bare
    return replace(bare, profile=result.profile, key_id=result.key_id, key_state=result.key_state)
