import bz2
import gzip
import hashlib
import io
import json
import lzma
import zipfile

import conversions
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_files import OTHER, PROSE, only, read, tarred, zipped

from pasa.documents import limits, read_path

PACKERS = {
    "zip": zipped,
    "stored zip": lambda members: zipped(members, zipfile.ZIP_STORED),
    "tar": tarred,
    "tar.gz": lambda members: gzip.compress(tarred(members)),
    "tar.zst": lambda members: pa.compress(tarred(members), "zstd", asbytes=True),
    "tar.bz2": lambda members: bz2.compress(tarred(members)),
    "tar.xz": lambda members: lzma.compress(tarred(members), preset=0),
}


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def parquet(rows):
    stream = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), stream)
    return stream.getvalue()


@pytest.mark.parametrize("kind", PACKERS)
def test_a_class_as_a_platform_exports_it(kind):
    essay = conversions.as_docx(PROSE)
    members = {
        "Ann Lée/essay.docx": essay,
        "__MACOSX/Ann Lée/._essay.docx": b"\0\5\x16\7",
        "broken.docx": essay[:900],
        "../../outside.txt": b"Only a name.",
        "Bo/work.zip": zipped({".hidden.txt": OTHER}),
        "rows.parquet": parquet([{"text": "A row."}]),
    }
    content = PACKERS[kind](members)
    found = read(content, "class")
    assert [(each.source, each.text) for each in found] == [
        ("class/Ann Lée/essay.docx", PROSE),
        ("class/broken.docx", ""),
        ("class/../../outside.txt", "Only a name."),
        ("class/Bo/work.zip/.hidden.txt", OTHER),
        ("class/rows.parquet", "A row."),
    ]
    assert "damaged" in found[1].error and {each.file_sha256 for each in found} == {sha256(content)}
    assert (found[0].member_sha256, found[3].member_sha256) == (sha256(essay), sha256(OTHER.encode()))


@given(st.lists(st.sampled_from(list(PACKERS)), min_size=1, max_size=4))
def test_any_nesting_keeps_every_text(kinds):
    content = PROSE.encode()
    for level, kind in enumerate(kinds):
        content = PACKERS[kind]({"inner": content, "note.txt": b"Level %d" % level})
    assert [each.text for each in read(content, "a")] == [PROSE, *(f"Level {n}" for n in range(len(kinds)))]


@given(st.sampled_from(["zip", "tar.gz", "tar.xz", "tar.bz2"]), st.floats(0.1, 0.99), st.booleans())
def test_damage_never_passes_in_silence(kind, where, cut):
    texts = [f"{sha256(bytes(number))} {PROSE}" for number in range(4)]
    content = PACKERS[kind]({f"{number}.txt": text.encode() for number, text in enumerate(texts)})
    place = int(where * len(content))
    found = read(content[:place] + (b"" if cut else b"\xff" * 4 + content[place + 4 :]), "a")
    assert any(each.error for each in found) or [each.text for each in found] == texts


def test_a_broken_member_spoils_only_itself():
    content = bytearray(zipped({"a.txt": PROSE, "b.txt": OTHER, "c.txt": "Last."}, zipfile.ZIP_STORED))
    content[content.index(b"A text")] = 0x42
    content[content.index(b"b.txt", content.index(b"PK\1\2")) - 38] |= 1
    first, second, third = read(bytes(content), "a.zip")
    assert "CRC" in first.error and "encrypted" in second.error and third.text == "Last."


def test_a_damaged_tar_header_is_not_taken_for_the_end():
    content = tarred({"a.txt": b"First.", "b.txt": b"Second."})
    first, rest = read(content[:1024] + b"?" + content[1025:], "a.tar")
    assert first.text == "First." and "damaged" in rest.error


def test_names_from_macos_and_names_used_twice():
    content = zipped({"cafXX.txt": "One.", "cafYY.txt": "Two."}).replace(b"fXX", "fé".encode())
    assert [each.id for each in read(content.replace(b"fYY", "fé".encode()), "a.zip")] == [
        "café.txt",
        "café (2).txt",
    ]


def test_half_of_a_compressed_text_gets_no_verdict():
    content = gzip.compress(" ".join(sha256(bytes(number)) for number in range(3000)).encode())
    assert "cut short" in only(content[:-2000], "a.txt.gz").error


def test_the_limit_on_size_holds_across_nesting(monkeypatch):
    monkeypatch.setattr(limits, "INFLATED_BYTES", 250_000)
    large = b"word " * 20_000
    found = read(
        zipped({f"{n}.zip": zipped({"a.txt": large}) for n in range(3)} | {"z.txt": "Last."}), "a.zip"
    )
    assert [len(each.text) for each in found] == [100_000, 100_000, 0, 5] and "inflates" in found[2].error
    hidden = gzip.compress(tarred({"__MACOSX/passed over": large * 3, "b.txt": b"Hi."}))
    for content in (gzip.compress(large * 3), hidden, gzip.compress(zipped({"a": large * 3}, 0))):
        assert "inflates" in read(content, "a.gz")[-1].error


def test_the_limits_on_members_and_depth_hold_across_nesting(monkeypatch):
    monkeypatch.setattr(limits, "ARCHIVE_MEMBERS", 10)
    assert "more than 10 members" in only(zipped({str(n): "Hi." for n in range(11)}), "a.zip").error
    found = read(zipped({str(n): zipped(dict.fromkeys("abcd", "Hi.")) for n in range(9)}), "a.zip")
    assert [each.text for each in found] == ["Hi."] * 8 + [""] and "rest were not read" in found[-1].error
    content = b"Hi."
    for _ in range(limits.CONTAINER_DEPTH):
        content = zipped({"a": content})
    assert (
        only(content, "a").text == "Hi." and "nested more than 8" in only(gzip.compress(content), "a").error
    )


@pytest.mark.parametrize(("name", "opening"), [("a.jsonl", b""), ("a.csv", b"text"), ("a.mbox", b"From ")])
def test_endless_empty_lines_are_refused(name, opening, monkeypatch):
    monkeypatch.setattr(limits, "EMPTY_LINES", 100)
    assert "empty lines" in read(gzip.compress(opening + b"\n" * 1000), f"{name}.gz")[-1].error


def test_the_limit_on_time_holds_across_members(monkeypatch):
    monkeypatch.setattr(limits, "TOTAL_SECONDS", 0.001)
    members = {"a.rtf": "{\\rtf1 One.}", "b.rtf": "{\\rtf1 Two.}", "c.txt": "Three."}
    assert [each.error or each.text for each in read(zipped(members), "a.zip")][1:] == [
        limits.TOO_SLOW,
        "Three.",
    ]


def test_parquet_with_nested_messages_and_skipped_columns():
    chat = [{"role": "user", "content": "Why?"}, {"role": "assistant", "content": PROSE}]
    found = read(parquet([{"id": 7, "messages": chat}]), "a.parquet")
    assert [(each.id, each.author, each.text) for each in found] == [
        ("7#1", "user", "Why?"),
        ("7#2", "assistant", PROSE),
    ]
    assert only(parquet([{"text": PROSE, "reply": OTHER, "stars": 3}]), "a.parquet").skipped == (
        "column 'reply'",
    )


@pytest.mark.parametrize("rows", [2, 3000], ids=["in memory", "streamed"])
def test_the_hash_is_of_the_bytes_that_were_read(rows, tmp_path):
    """The file is overwritten once reading has begun. No row of the new one may carry the old one's hash."""
    before, after = ((json.dumps({"text": word * 200}) + "\n").encode() * rows for word in ("old. ", "new. "))
    (tmp_path / "a.jsonl").write_bytes(before)
    documents = read_path(tmp_path / "a.jsonl")
    found = [next(documents)]
    (tmp_path / "a.jsonl").write_bytes(after)
    found += documents
    assert {each.file_sha256 for each in found} == {sha256(before)}
    assert {each.text for each in found if not each.error} == {"old. " * 200}
    assert len(found) == rows or "changed while it was being read" in found[-1].error


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_tar_files_that_were_joined_are_all_read(pack):
    first, second = (tarred({"a.txt": text.encode()}) for text in (PROSE, OTHER))
    assert [each.text for each in read(pack(first) + pack(second + b"\n"), "both")] == [PROSE, OTHER]
    kept, rest = read(pack(first) + pack(b"x" + second[1:]), "both")
    assert kept.text == PROSE and "damaged" in rest.error
