"""The top of a report on several texts: the counts, then what needs a reader's attention."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from pasa.reports import findings, markup, passages, wording
from pasa.reports.markup import escape, isolated
from pasa.reports.records import Item

if TYPE_CHECKING:
    from pasa.detection.shared import SharedPassage

# From an item's number, counting from 1, to the address of its finding.
Link = Callable[[int], str]

_LISTED_GAPS, _LISTED_NAMES, _LISTED_SHARED = 10, 5, 5


def section(items: Sequence[Item], fpr: float, shared: Sequence["SharedPassage"], link: Link) -> str:
    counts: Counter[str] = Counter(result.verdict for _, result in items)
    tally = " ".join(
        f'<span class="{verdict}">{headline}: {counts[verdict]:,}.</span>'
        for verdict, headline in wording.HEADLINES.items()
        if counts[verdict]
    )
    beside = wording.CAVEATS["marked"] if counts["marked"] else ()
    return "".join(
        [
            f'<section class="summary" id="summary"><h2>{wording.count(len(items), "text")}</h2>',
            f'<p class="tally">{tally}</p>',
            f"<p>{wording.false_alarms(counts['marked'] + counts['not_found'], fpr)}</p>",
            markup.caveats(beside),
            *(_shared(passage, items, link) for passage in shared[:_LISTED_SHARED]),
            _marked(items, link),
            _gaps(items, link),
            "</section>",
        ]
    )


def _shared(passage: "SharedPassage", items: Sequence[Item], link: Link) -> str:
    holders = ", ".join(_names(items, [item + 1 for item in passage.items], link))
    return (
        f'<p class="warning">{len(passage.items):,} texts share this marked passage. If it is not their '
        "authors' own, as with a question or a template, exclude it and check again."
        f'<span class="excerpt">{isolated(wording.excerpt(passage.text, 300))}</span>'
        f'<span class="holders">{holders}</span></p>'
    )


def _marked(items: Sequence[Item], link: Link) -> str:
    rows = []
    for number, (document, result) in enumerate(items, 1):
        if not result.marked:
            continue
        strongest = min(result.spans, key=lambda span: span.log10_p or 0, default=None)
        words = passages.sure_text(document, strongest) if strongest else f"The text opens: {document.text}"
        words = wording.excerpt(words)
        figures = [f"p = {wording.p_value(result.log10_p)}"] if result.log10_p is not None else []
        figures += [f"{wording.share(result)} of the text"] if result.marked_share else []
        rows.append(
            f'<li id="row-{number}"><a href="{escape(link(number))}">{findings.name(document)}</a>'
            + "".join(f' <span class="figure">{figure}</span>' for figure in figures)
            + f'{findings.flags(document, result)}<span class="excerpt">{isolated(words)}</span></li>'
        )
    return f'<h3>Texts with a mark</h3><ul class="found">{"".join(rows)}</ul>' if rows else ""


def _gaps(items: Sequence[Item], link: Link) -> str:
    """Every row of a table may have the same gap, so texts are gathered by cause."""
    by_cause: dict[str, list[int]] = {}
    for number, (document, result) in enumerate(items, 1):
        for cause in [result.reason] if result.verdict == "unreadable" else wording.gaps(document):
            by_cause.setdefault(cause, []).append(number)
    if not by_cause:
        return ""
    rows = [
        f"<li>{', '.join(_names(items, numbers, link))}: {escape(cause)}</li>"
        for cause, numbers in by_cause.items()
    ]
    affected = len({number for numbers in by_cause.values() for number in numbers})
    first, rest = "".join(rows[:_LISTED_GAPS]), rows[_LISTED_GAPS:]
    folded = f"<details><summary>{len(rest):,} more</summary><ul>{''.join(rest)}</ul></details>"
    return (
        f"<h3>Not read in full: {wording.count(affected, 'text')}</h3>"
        f'<ul class="gaps">{first}</ul>{folded if rest else ""}'
    )


def _names(items: Sequence[Item], numbers: Sequence[int], link: Link) -> Iterator[str]:
    shown = numbers if len(numbers) <= _LISTED_NAMES else numbers[:1]
    for number in shown:
        yield f'<a href="{escape(link(number))}">{findings.name(items[number - 1][0])}</a>'
    if len(shown) < len(numbers):
        yield f"and {len(numbers) - len(shown):,} more"
