"""Reports as HTML pages with no script and no outside asset."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.resources import files
from itertools import groupby
from typing import TYPE_CHECKING

from pasa import __version__
from pasa.reports import findings, markup, summary, wording
from pasa.reports.markup import escape
from pasa.reports.plot import condensed
from pasa.reports.records import Conditions, Item, Tried

if TYPE_CHECKING:
    from pasa.detection.shared import SharedPassage
    from pasa.documents import Document

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_UNFOLDED = 10
# Token detail takes some 250 bytes a token, so a longer text gets no plot.
_PLOTTED_CHARACTERS = 500_000


@dataclass(frozen=True)
class Report:
    """What the pages of one run share. `withheld` says that its results hold verdicts only."""

    conditions: Conditions
    signer: str | None = None
    withheld: bool = False

    def page(self, items: Sequence[Item], shared: Sequence["SharedPassage"] = ()) -> str:
        """All the texts, the marked ones first. What a result lacks is left out."""
        if len(items) == 1:
            return self.single(items[0])
        sections = [summary.section(items, self.conditions.fpr, shared, "#item-{}".format)]
        for number, (document, result) in enumerate(items, 1):
            if result.marked:
                back = f'<p class="back"><a href="#row-{number}">Back to the list</a></p>'
                sections.append(self._open((document, result), number, back, caveats=False))
        return self._whole([*sections, _others(items, self._folded)])

    def single(self, item: Item, among: int = 1) -> str:
        """One text, which tells nothing of the others in its batch but how many were tested."""
        chance = f"<p>This text was one of a batch. {wording.false_alarms(among, self.conditions.fpr)}</p>"
        return self._whole([self._open(item, 1, "", caveats=True)], chance if among > 1 else "")

    def index(self, items: Sequence[Item], shared: Sequence["SharedPassage"], link: summary.Link) -> str:
        """The summary of a folder of single reports."""

        def line(item: Item, number: int) -> str:
            return f'<p class="line">{_line(item, link(number))}</p>'

        return self._whole([summary.section(items, self.conditions.fpr, shared, link), _others(items, line)])

    def _open(self, item: Item, number: int, back: str, caveats: bool) -> str:
        body = findings.body(*item, self.conditions.fpr, f"passage-{number}", caveats)
        return f'<section class="item" id="item-{number}">{back}{findings.heading(*item)}{body}</section>'

    def _folded(self, item: Item, number: int) -> str:
        # A browser unfolds a link's target only if it lies inside the folded part.
        body = findings.body(*item, self.conditions.fpr, f"passage-{number}", caveats=False)
        return (
            f'<details class="item"><summary>{_line(item)}</summary><div id="item-{number}">{body}'
            '<p><a href="#summary">Back to the summary</a></p></div></details>'
        )

    def _whole(self, sections: Iterable[str], batch: str = "") -> str:
        case = self.conditions.case
        notes = [f"Case: {markup.isolated(case)}"] if case else []
        notes += [wording.WITHHELD] if self.withheld else []
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>Watermark report</title><style>{stylesheet()}</style></head>",
                "<body><h1>Watermark report</h1><main>",
                *(f'<p class="note">{note}</p>' for note in notes),
                *sections,
                f'<section class="conditions"><h2>How the test was made</h2>{batch}',
                markup.facts(self._settings()),
                *map(_profile, self.conditions.tried),
                f"<p>{self._origin()}</p></section></main></body></html>\n",
            ]
        )

    def _settings(self) -> Iterator[tuple[str, str | None]]:
        conditions, selection = self.conditions, self.conditions.selection
        yield "Mode", "model-free (--fast)" if conditions.fast else "with the surrogate model"
        yield "Threshold", f"{conditions.fpr:g}"
        yield "Only tenant tried", conditions.only_tenant
        yield "Text column", ", ".join(selection.text_columns)
        yield "ID column", selection.id_column
        yield "Grouped by", selection.group_by
        yield from (("SHA-256 of an excluded text", digest) for digest in conditions.exclude_sha256)

    def _origin(self) -> str:
        made = f"Made by pasa {__version__} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."
        if self.signer is None:
            return f"{made} This report is not signed."
        return (
            f"{made} Signed by the key <code>{self.signer}</code>. To learn whether a copy is unchanged, run "
            "<code>pasa verify REPORT --public-key FILE</code>."
        )


def stylesheet() -> str:
    return files("pasa.reports").joinpath("report.css").read_text(encoding="utf-8")


def with_plots(
    examine: Callable[[Iterable["Document"], bool], Iterable[Item]], documents: Iterable["Document"]
) -> Iterator[Item]:
    """Results with just the detail that their plots need. `examine` takes documents, and `detail`."""
    for plotted, run in groupby(documents, key=lambda document: len(document.text) <= _PLOTTED_CHARACTERS):
        for document, result in examine(run, plotted):
            yield document, replace(result, detail=condensed(result.detail, len(document.text)))


def _others(items: Sequence[Item], show: Callable[[Item, int], str]) -> str:
    rows = [show(item, number) for number, item in enumerate(items, 1) if not item[1].marked]
    if not rows:
        return ""
    title = wording.count(len(rows), "other text" if len(rows) < len(items) else "text")
    return (
        f'<section class="others">{markup.caveats(wording.CAVEATS["not_found"])}'
        f"<details{' open' if len(rows) <= _UNFOLDED else ''}><summary>{title}</summary>"
        f"{''.join(rows)}</details></section>"
    )


def _line(item: Item, address: str | None = None) -> str:
    document, result = item
    name = findings.name(document)
    name = f'<a href="{escape(address)}">{name}</a>' if address else name
    figure = (
        ""
        if result.log10_p is None
        else f' <span class="figure">p = {wording.p_value(result.log10_p)}</span>'
    )
    verdict = f'<span class="verdict {result.verdict}">{wording.HEADLINES[result.verdict]}</span>'
    return f'<span class="name">{name}</span> {verdict}{figure}{findings.flags(document, result)}'


def _profile(tried: Tried) -> str:
    keys = "".join(
        f"<li>Key <code>{key.id}</code>: "
        + escape(
            (f"made on {key.created[:10]}, " if key.created else "")
            + key.state
            + (f" since {key.since[:10]}" if key.since else "")
        )
        + "</li>"
        for key in tried.keys
    )
    named = {"Profile": tried.profile, "Model": tried.model, "Surrogate": tried.surrogate or "none used"}
    if tried.weights:
        named["Learned weights"] = tried.weights
    return (
        f'<div class="tried">{markup.facts([*named.items(), ("Digest", tried.digest)])}<ul>{keys}</ul></div>'
    )
