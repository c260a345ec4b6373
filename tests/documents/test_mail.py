import hashlib
import io
import mailbox
import sys
from pathlib import Path

import conversions
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_files import OTHER, PROSE, message, only, read, zipped

from pasa.documents import Selection, grouped, limits, read_bytes
from pasa.documents.readers.mailbox import split

DATED = b"From a@example.org Mon Jan  1 00:00:00 2024\n"


def box(*messages, separator=DATED):
    return b"".join(separator + each.as_bytes() + b"\n" for each in messages)


@pytest.mark.parametrize("charset", ["utf-8", "iso-8859-1"])
@pytest.mark.parametrize("transfer", ["quoted-printable", "base64", "8bit"])
def test_mail_encodings(charset, transfer):
    content = message(PROSE, charset=charset, cte=transfer).as_bytes()
    assert only(content.replace(b"\n", b"\r\n"), "-").text.strip() == PROSE
    assert only(content.replace(b"\n", b"  \n"), "a.eml").text.strip() == PROSE


def test_mail_parts_and_attachments():
    mail = message("View this in a browser.")
    mail.add_alternative(f"<p>{PROSE}</p>", subtype="html")
    mail.add_attachment(conversions.as_docx("Attached."), "application", "octet-stream", filename="é.docx")
    mail.add_attachment(b"\x89PNG", "image", "png", filename="logo.png")
    assert [(each.source, each.text) for each in read_bytes(mail.as_bytes(), "a.eml")] == [
        ("a.eml", PROSE),
        ("a.eml/é.docx", "Attached."),
    ]


def test_flowed_mail_and_mailboxes():
    flowed = message("one long \nline\n-- \nMe", params={"format": "flowed"}).as_bytes()
    box = b"".join(b"From a@example.org Mon Jan  1 00:00:00 2024\n" + each for each in (flowed, b"junk\n"))
    first, second = read_bytes(box, "a.mbox")
    assert (first.id, first.text) == ("a.mbox#1", "one long line\n-- \nMe\n")
    assert second.id == "a.mbox#2" and "no headers" in second.error


def test_mail_limits():
    assert (
        "header is longer" in only(b'Content-Type: text/plain; a="' + b";\n " * 9000 + b"\nhi", "a.eml").error
    )
    for depth in (150, 3000):
        assert "nested" in only(b"Content-Type: message/rfc822\n\n" * depth + b"hi", "a.eml").error


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize(
    "separator",
    [
        b"From \n",
        b"From - Mon Oct 16 2023 16:18:56 GMT-0700\n",
        b"From a@example.org Mon, 16 Oct 2023\n",
        b"From 1779@xxx Mon Oct 16 16:18:56 +0000 2023\n",
        b"From MAILER-DAEMON 2023-10-16T16:18:56Z\n",
    ],
)
@pytest.mark.parametrize("name", ["a.mbox", "Inbox"])
def test_every_kind_of_separator(separator, ending, name):
    bodies = ["First.\n\nFrom what you can see,\nNote: this is still the first.", "Second.", "Third."]
    content = box(*map(message, bodies), separator=separator).replace(b"\n", ending)
    assert [(each.label, each.text.strip()) for each in read(content, name)] == [
        (f"message {number}", body) for number, body in enumerate(bodies, 1)
    ]


LINES = st.sampled_from(
    ["From here on", "From ", "", "Note: x", " indented", "plain", ">quoted", "From a Mon b"]
)


@given(st.lists(st.lists(LINES, max_size=6), min_size=1, max_size=4))
def test_splitting_undoes_the_standard_librarys_writing(tmp_path_factory, bodies):
    path = tmp_path_factory.mktemp("box") / "a.mbox"
    messages = [message("\n".join([*lines, "end"])) for lines in bodies]
    written = mailbox.mbox(path)
    for each in messages:
        written.add(each)
    written.close()
    expected = [each.as_bytes().strip() for each in messages]
    assert [each.strip() for each in split(io.BytesIO(path.read_bytes()))] == expected
    unescaped = box(*messages, separator=b"From \n")
    assert [each.strip() for each in split(io.BytesIO(unescaped))] == expected


def test_a_mailbox_may_pass_the_limit_that_each_message_has(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    content = box(*[message(PROSE)] * 9, message("long " * 300), message("Last."))
    for found in (read(content, "a.mbox"), read(zipped({"a.mbox": content}), "takeout.zip")):
        assert [each.text.strip() for each in found] == [PROSE] * 9 + ["", "Last."]
        assert "message is larger" in found[9].error


STUB = "Your mail program cannot show this letter. " * 6


@pytest.mark.parametrize(
    ("plain", "page", "tested", "skipped"),
    [
        (STUB, PROSE, ["plain body", "HTML body"], None),
        (PROSE, "Hello.", ["plain body"], "HTML body"),
        (f"{PROSE} <https://example.org/{'a/' * 50}>", f"<b>{PROSE}</b>", ["plain body"], None),
        (STUB, f"{STUB}<p>{PROSE}", ["HTML body"], None),
    ],
    ids=["long stub", "HTML stub", "the same", "HTML adds"],
)
def test_each_rendition_is_tested_unless_the_other_holds_it(plain, page, tested, skipped):
    mail = message(plain)
    mail.add_alternative(page, subtype="html")
    found = read(mail.as_bytes(), "a.eml")
    assert [each.part for each in found] == tested and any(PROSE in each.text for each in found)
    assert found[0].skipped == ((f"a few words only in the {skipped}",) if skipped else ())


def test_a_part_that_cannot_be_read_spoils_no_other(monkeypatch):
    monkeypatch.setitem(sys.modules, "lxml", None)
    both, page = message(PROSE), message(OTHER, subtype="html")
    both.add_alternative(OTHER, subtype="html")
    first, second = read(box(both, page), "a.mbox")
    assert first.text.strip() == PROSE and "[documents] extra" in first.caveat
    assert "[documents] extra" in second.error


def test_an_attachment_inside_the_html_rendition_is_read():
    mail = message(PROSE)
    mail.add_alternative(PROSE, subtype="html")
    mail.get_payload(1).add_attachment(OTHER.encode(), "application", "octet-stream", filename="b.txt")
    assert [each.text.strip() for each in read(mail.as_bytes(), "a.eml")] == [PROSE, OTHER]


@pytest.mark.parametrize("name", ["1.emlx", "-"])
def test_apple_mail(name):
    content = message(PROSE, cte="base64").as_bytes()
    wrapped = b"%-10d\n%s<?xml version='1.0'?><plist><dict/></plist>" % (len(content), content)
    assert only(wrapped, name).text.strip() == PROSE
    assert "another folder" in only(wrapped, "1.partial.emlx").caveat


def test_attachments_of_one_name_are_told_apart_and_have_a_sender():
    essays, mails = (
        [b"First.", b"Second.", b"Third."],
        [message(sender="Ann Lée <Ann@example.org>"), message()],
    )
    for mail, essay in zip([mails[0], *mails], essays, strict=True):
        mail.add_attachment(essay, "application", "octet-stream", filename="essay.txt")
    found = [each for each in read(box(*mails), "a.mbox") if each.member_sha256]
    assert [(each.source, each.author) for each in found] == [
        ("a.mbox#1/essay.txt", "Ann Lée <Ann@example.org>"),
        ("a.mbox#1/essay (2).txt", "Ann Lée <Ann@example.org>"),
        ("a.mbox#2/essay.txt", "a@example.org"),
    ]
    assert [each.member_sha256 for each in found] == [hashlib.sha256(each).hexdigest() for each in essays]
    assert {(each.sent, each.subject) for each in found} == {("2023-10-16T16:18:56-07:00", "Draft")}


@pytest.mark.parametrize("as_base64", [False, True])
def test_a_forwarded_message_keeps_its_own_sender(as_base64):
    mail, inner = message(), message(PROSE, "c@example.org")
    mail.add_attachment(*((inner.as_bytes(), "message", "rfc822") if as_base64 else (inner,)))
    found = [(each.author, each.text.strip()) for each in read(mail.as_bytes(), "a.eml")]
    assert found == [("a@example.org", "Hello."), ("c@example.org", PROSE)]


def test_mail_is_grouped_by_address():
    content = box(
        message("One.", "Ann <ann@example.org>"), message("Two."), message("Three.", "ANN@example.org")
    )
    selection = Selection(group_by="from")
    found = grouped(read_bytes(content, "a.mbox", selection), selection)
    assert [(each.id, each.text.split()) for each in found] == [
        ("ann@example.org", ["One.", "Three."]),
        ("a@example.org", ["Two."]),
    ]


def test_encrypted_mail_is_not_scored_as_text():
    mail = message()
    mail.add_attachment(b"-----BEGIN PGP MESSAGE-----\n\nhQEMA", "application", "octet-stream")
    assert "encrypted" in read(mail.as_bytes(), "a.eml")[1].error


def test_outlook():
    body, *attached = read((Path(__file__).parent / "samples/letter.msg").read_bytes(), "misnamed")
    assert body.text.startswith("Winter came early to the harbour, and the café’s owner")
    assert body.skipped == ("attachment notes.mp3", "a few words only in the plain body")
    assert (body.sent, body.subject) == ("2023-10-16T16:18:56+00:00", "My essay")
    assert [(each.id, each.author, each.text) for each in attached] == [
        ("essay.txt", "Ann Lée <ann@example.org>", "An attached essay."),
        ("Earlier", "Bo", "A forwarded note, in rich text."),
        ("essay (2).txt", "Ann Lée <ann@example.org>", "Another of the same name."),
    ]


@pytest.mark.parametrize("layout", ["{loose}\n{parts}", "{parts}{loose}\n"])
def test_prose_outside_the_mime_parts_is_read_and_the_usual_notice_is_not(layout):
    head = 'From: a@example.org\nContent-Type: multipart/mixed; boundary="B"\n\n'
    parts = "--B\nContent-Type: text/plain\n\nHello.\n--B--\n"
    body, loose = read(head + layout.format(loose=PROSE * 3, parts=parts), "a.eml")
    assert (body.text, loose.text, loose.author) == ("Hello.", PROSE * 3, "a@example.org")
    assert only(head + layout.format(loose=PROSE, parts=parts), "a.eml").skipped == (loose.part,)
    notice = "This message is in MIME format, so your mail program may fail to show some of it."
    assert only(head + layout.format(loose=notice, parts=parts), "a.eml").skipped == ()
