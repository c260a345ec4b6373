"""One text's part of a report: the verdict, what to bear in mind beside it, and the grounds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pasa.reports import markup, passages, wording
from pasa.reports.markup import escape
from pasa.reports.plot import evidence_plot
from pasa.reports.records import text_hash
from pasa.results import Result

if TYPE_CHECKING:
    from pasa.documents import Document


def heading(document: "Document", result: Result) -> str:
    return (
        f'<p class="name">{name(document)}</p>'
        f'<h2 class="{result.verdict}">{wording.HEADLINES[result.verdict]}</h2>'
    )


def name(document: "Document") -> str:
    return markup.isolated(wording.name(document))


def flags(document: "Document", result: Result) -> str:
    """What a list of verdicts must not hide, in a word or two each."""
    raised = {
        f"key {result.key_state}": result.marked and result.key_state in wording.KEY_STATES,
        "quoted": any(span.quotation for span in result.spans),
        "shared passage": any(span.shared_with for span in result.spans),
        "partly read": document.caveat,
        "parts skipped": document.skipped,
        "OCR": document.ocr,
    }
    return "".join(f' <span class="flag">{flag}</span>' for flag, up in raised.items() if up)


def body(document: "Document", result: Result, fpr: float, anchor: str, caveats: bool) -> str:
    parts = [*map(markup.warning, wording.doubts(result)), f"<p>{escape(wording.meaning(result, fpr))}</p>"]
    if gaps := "; ".join(wording.gaps(document)):
        parts.append(markup.warning(f"Not all of it was tested: {gaps}."))
    if caveats:
        parts.append(markup.caveats(wording.CAVEATS.get(result.verdict, ())))
    parts += [markup.facts(_grounds(document, result)), passages.listing(document, result, anchor)]
    if result.detail and document.text:
        parts.append(
            f"<figure>{evidence_plot(result.detail, result.spans, len(document.text))}<figcaption>"
            "Bars above the line favour the mark, and a rule lies under each passage. "
            "Chance gives bars too, and the scale fits the tallest: only the p-value gives their weight. "
            "Stretches away from the best-scoring parts may be left flat."
            "</figcaption></figure>"
        )
    if document.text:
        parts.append(passages.shaded(document, result, anchor))
    parts.append(f'<div class="hashes">{markup.facts(_hashes(document, result))}</div>')
    return "".join(parts)


def _grounds(document: "Document", result: Result) -> Iterator[tuple[str, str | None]]:
    if result.log10_p is not None:
        yield "p-value", wording.p_value(result.log10_p)
    if result.marked_share:
        yield "Marked share", wording.share(result)
    if result.tokens:
        yield "Tokens", f"{result.tokens:,}"
    if result.marked:
        yield from {"Match": result.match, "Profile": result.profile, "Key": result.key_id}.items()
        yield "Tenant", result.tenant
    yield "Tested", ", ".join(filter(None, (document.part, wording.OCR if document.ocr else None)))
    if result.excluded:
        yield "Excluded", wording.count(sum(each.end - each.start for each in result.excluded), "character")
    yield "Undone before testing", ", ".join(result.disguises)
    yield "Author, as the file says", document.author
    yield from {"Sent": document.sent, "Subject": document.subject}.items()


def _hashes(document: "Document", result: Result) -> Iterator[tuple[str, str | None]]:
    yield "SHA-256 of the file", document.file_sha256
    yield "SHA-256 of the member or attachment", document.member_sha256
    if result.verdict != "unreadable":
        yield "SHA-256 of the text", text_hash(document.text)
    yield "SHA-256 of the prompt", document.prompt and text_hash(document.prompt)
