import os

import pytest

from pasa.documents import limits, read_bytes, read_path

WESTERN = "The café’s owner said “no” — twice.\nNobody believed it, and the queue grew longer.\n"
RUSSIAN = "Вчера вечером в городе прошёл сильный дождь, и многие улицы оказались под водой.\n" * 3
POLISH = "Wczoraj wieczorem w mieście padał ulewny deszcz, więc część ulic znalazła się pod wodą.\n" * 3
CHINESE = "昨天晚上城里下了一场大雨，很多街道都被水淹了，我们只好在家里等天亮。\n" * 3
JAPANESE = "昨日の夜、町では強い雨が降り、多くの道路が水につかりました。\n" * 3


def only(content, name="a.txt"):
    (document,) = read_bytes(content, name)
    return document


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_endings_give_one_text(encoding, ending):
    assert only(WESTERN.replace("\n", ending).encode(encoding)).text == WESTERN


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (RUSSIAN, "cp1251"),
        (RUSSIAN, "koi8_r"),
        (RUSSIAN, "utf-16-le"),
        (POLISH, "cp1250"),
        ("Dün akşam şehirde şiddetli yağmur yağdı ve sokaklar su altında kaldı.\n", "cp1254"),
        (CHINESE, "gb18030"),
        (JAPANESE, "cp932"),
        (WESTERN * 2, "mac_roman"),
    ],
    ids=lambda value: value[:9],
)
def test_legacy_encodings(text, encoding):
    assert only(text.encode(encoding)).text == text


def test_windows_bytes_late_in_a_utf8_file():
    assert only(b"plain line\n" * 30_000 + WESTERN.encode("cp1252")).text.endswith(WESTERN)


@pytest.mark.parametrize("text", ["", "a\0b and more", "[1] A footnote.", "{name} is a slot", "To: all\nHi"])
def test_odd_text_of_no_known_kind_is_still_text(text):
    document = only(text.encode(), "-")
    assert (document.text, document.error) == (text, None)


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (bytes(range(256)) * 8, "a.txt", "binary"),
        (b"\x89PNG\r\n", "a.png", "OCR"),
        (b"\xd0\xcf\x11\xe0", "a.doc", "DOCX"),
        (b"\x1f\x8b\x08", "a.jsonl.gz", "cut short"),
        (b"7z\xbc\xaf", "a.7z", "unpack"),
        (b"<html>Not found</html>", "a.pdf", "not PDF"),
        (b"PK\x03\x04 cut short", "a.docx", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_names_its_cause(content, name, cause):
    document = only(content, name)
    assert cause in document.error and document.text == ""


def test_limits_refuse_and_do_not_cut(monkeypatch):
    monkeypatch.setattr(limits, "TEXT_CHARACTERS", 100)
    assert only(b"a" * 100).error is None
    assert "longer than" in only(b"a" * 101).error
    rows = read_bytes(b'{"text": "%s"}\n{"text": "next"}\n' % (b"a" * 500), "a.jsonl")
    assert [(bool(row.error), row.text) for row in rows] == [(True, ""), (False, "next")]
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    assert "larger than" in only(b"a" * 11).error


def test_a_folder_is_read_in_order_past_whatever_is_broken(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("z.md", "sub/b.txt", "a.txt", ".DS_Store", "~$lock.docx", "broken.docx"):
        (tmp_path / name).write_text(name)
    (tmp_path / "sub" / "loop").symlink_to(tmp_path)
    (tmp_path / "dangling").symlink_to(tmp_path / "gone")
    os.mkfifo(tmp_path / "pipe")
    assert [(document.id, document.text) for document in read_path(tmp_path) if not document.error] == [
        ("a.txt", "a.txt"),
        ("b.txt", "sub/b.txt"),
        ("z.md", "z.md"),
    ]
    assert [each.id for each in read_path(tmp_path) if each.error] == ["broken.docx", "dangling", "pipe"]


def test_missing_file_and_empty_folder(tmp_path):
    assert "No such file" in next(read_path(tmp_path / "gone.txt")).error
    assert "no files" in next(read_path(tmp_path)).error
