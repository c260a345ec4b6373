"""A report as one HTML page with no script and no outside asset. Outside strings enter through `_escape`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from importlib.resources import files

from pasa import __version__
from pasa.reports import wording
from pasa.reports.plot import evidence_plot
from pasa.reports.records import Subject, text_hash
from pasa.results import Result, Span

Item = tuple[Subject, Result]

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# Controls, halves of surrogate pairs, and the overrides that make text display in another order.
_UNSHOWABLE = re.compile("[\0-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff\u202d\u202e]")
_LINE_BREAK = re.compile("\r\n?|\f")


def render(items: Sequence[Item], fpr: float) -> str:
    """A result gets a plot if it was made with `detail=True`. What a result lacks is left out."""
    body = [
        _summary(items, fpr) if len(items) != 1 else "",
        *(_section(number, document, result, fpr) for number, (document, result) in enumerate(items, 1)),
        '<section class="caveats"><h2>What a verdict does and does not mean</h2>',
        *(f"<p><strong>{claim}</strong> {why}</p>" for claim, why in wording.CAVEATS),
        f"</section><footer>Made by pasa {__version__} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. "
        "To learn whether a copy is signed and unchanged, run "
        "<code>pasa verify REPORT --public-key FILE</code>.</footer>",
    ]
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Watermark report</title><style>{stylesheet()}</style></head>",
            "<body><h1>Watermark report</h1><main>",
            *body,
            "</main></body></html>\n",
        ]
    )


def stylesheet() -> str:
    return files("pasa.reports").joinpath("report.css").read_text(encoding="utf-8")


def _summary(items: Sequence[Item], fpr: float) -> str:
    counts: Counter[str] = Counter(result.verdict for _, result in items)
    tally = "; ".join(
        f"{headline.lower()}: {counts[verdict]:,}"
        for verdict, headline in wording.HEADLINES.items()
        if verdict in counts
    )
    rows = "".join(
        f'<tr><td><a href="#item-{number}">{_name(document)}</a></td>'
        f'<td class="{result.verdict}">{wording.HEADLINES[result.verdict]}</td>'
        f"<td>{'' if result.log10_p is None else wording.p_value(result.log10_p)}</td></tr>"
        for number, (document, result) in enumerate(items, 1)
    )
    return (
        f'<section class="summary"><h2>{len(items):,} texts</h2><p>{tally.capitalize() or "None"}. '
        f"{wording.false_alarms(counts['marked'] + counts['not_found'], fpr)}</p>"
        f"<table><tr><th>Text</th><th>Verdict</th><th>p-value</th></tr>{rows}</table></section>"
    )


def _section(number: int, document: Subject, result: Result, fpr: float) -> str:
    text = document.text or ""
    facts = "".join(
        f"<div><dt>{name}</dt><dd>{_escape(value)}</dd></div>" for name, value in _facts(text, result, fpr)
    )
    parts = [
        f'<section class="item" id="item-{number}"><p class="name">{_name(document)}</p>',
        f'<h2 class="{result.verdict}">{wording.HEADLINES[result.verdict]}</h2>',
        f"<p>{_escape(wording.meaning(result, fpr))}</p><dl>{facts}</dl>",
    ]
    if document.caveat and result.verdict in ("marked", "not_found"):
        parts.append(f"<p><strong>Only part was tested:</strong> {_escape(document.caveat)}.</p>")
    if result.detail and text:
        parts.append(
            f"<figure>{evidence_plot(result.detail, result.spans, len(text))}<figcaption>"
            "Bars above the line favour the mark, and a thick rule lies under each marked passage. "
            "Chance gives bars too, and the scale fits the tallest: only the p-value gives their weight. "
            "Stretches away from the best-scoring parts may be left flat."
            "</figcaption></figure>"
        )
    if text:
        parts.append(f'<div class="text" dir="auto">{"".join(_highlight(text, result.spans))}</div>')
    return "".join([*parts, "</section>"])


def _facts(text: str, result: Result, fpr: float) -> Iterator[tuple[str, str]]:
    if result.log10_p is not None:
        yield "p-value", wording.p_value(result.log10_p)
    if result.verdict in ("marked", "not_found"):
        yield "Threshold", f"{fpr:g}"
    if result.tokens:
        yield "Tokens", f"{result.tokens:,}"
    if result.marked:
        named = {"Match": result.match, "Profile": result.profile, "Key": result.key_id}
        yield from ((name, value) for name, value in named.items() if value)
    if result.disguises:
        yield "Undone before testing", ", ".join(result.disguises)
    if result.verdict != "unreadable":
        yield "SHA-256 of the text", text_hash(text)


def _highlight(text: str, spans: Iterable[Span]) -> Iterator[str]:
    done = 0
    for span in sorted(spans, key=lambda span: span.start):
        start = max(span.start, done)
        if span.end > start:
            yield _escape(text[done:start])
            yield f'<mark title="Marked: characters {start} to {span.end}">'
            yield _escape(text[start : span.end]) + "</mark>"
            done = span.end
    yield _escape(text[done:])


def _name(document: Subject) -> str:
    names = dict.fromkeys(str(name) for name in (document.source, document.id) if name not in (None, ""))
    return " · ".join(f"<bdi>{_escape(name)}</bdi>" for name in names) or "Submitted text"


def _escape(text: str) -> str:
    return escape(_UNSHOWABLE.sub("\N{REPLACEMENT CHARACTER}", _LINE_BREAK.sub("\n", text)))
