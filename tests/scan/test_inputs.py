import gzip
import json
import os
import sys
from importlib import import_module

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pasa import Profile
from pasa.documents import limits
from pasa.scan.two_stage import TwoStageDetector

zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def halves(pack):
    return lambda text: pack(text.encode()[:5000]) + pack(text.encode()[5000:])


def long_window(text):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 28})
    return packer.compress(text.encode()) + packer.flush()


SAVED = {
    "a.jsonl": str.encode,
    "windows.jsonl": lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "powershell.jsonl": lambda text: text.encode("utf-16"),
    "ansi.jsonl": lambda text: text.rstrip().encode("cp1252"),
    "a.jsonl.gz": lambda text: gzip.compress(text.encode()),
    "members.jsonl.gz": halves(gzip.compress),
    "c4.json.gz": lambda text: gzip.compress(text.encode()),
    "UTF16.JSONL.GZ": lambda text: gzip.compress(text.encode("utf-16")),
    "already-unpacked.jsonl.gz": str.encode,
    "secretly-packed.jsonl": lambda text: gzip.compress(text.encode()),
    "frames.jsonl.zst": halves(zstd.compress),
    "long.zst": long_window,
    "pzstd.zst": lambda text: b"\x50\x2a\x4d\x18\x04\0\0\0abcd" + zstd.compress(text.encode()),
}


@pytest.fixture(scope="module")
def expected(corpus):
    detector = TwoStageDetector([Profile.load(corpus.profile)], 1e-4, None)
    return [(row["id"], detector.detect_many([row["text"]])[0].p_value) for row in corpus.rows]


def p_values(out):
    return [(row["id"], row["p_value"]) for row in out.rows()]


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED)
def test_every_form_of_json_lines_gives_the_same_rows(name, corpus, scan, expected, tmp_path):
    (tmp_path / name).write_bytes(SAVED[name](corpus.lines()))
    out = scan(tmp_path / name, "--shard-mb", 0.005)
    assert p_values(out) == expected and len(out.shards()) > 3
    assert set(out.column("source")) == {str(tmp_path / name)}


@pytest.mark.slow
def test_json_lines_named_json_are_not_held_to_the_limit_on_whole_files(corpus, scan, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    assert len(scan(corpus.write(tmp_path / "c4.json")).rows()) == 30


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.binary(), "dictionary"])
@pytest.mark.parametrize("column", ["text", "Content", "unheard_of"])
def test_parquet(kind, column, corpus, scan, expected, tmp_path):
    texts = pa.array([row["text"] for row in corpus.rows])
    texts = texts.dictionary_encode() if kind == "dictionary" else texts.cast(kind)
    table = pa.table({"lang": ["en"] * 30, column: texts, "ID": [row["id"] for row in corpus.rows]})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=7)
    assert p_values(scan(tmp_path / "a.parquet", "--shard-mb", 0.005)) == expected


def test_parquet_with_two_likely_columns_tests_both_unless_one_is_named(corpus, scan, tmp_path):
    marked, plain = (row["text"] for row in corpus.rows[:2])
    pq.write_table(pa.table({"a": [plain, plain], "b": [marked, None]}), tmp_path / "a.parquet")
    assert [(row["id"], row["part"], row["verdict"]) for row in scan(tmp_path / "a.parquet").rows()] == [
        ("1", "column 'a'", "not_found"),
        ("1", "column 'b'", "marked"),
        ("2", "column 'a'", "not_found"),
    ]
    rows = scan(tmp_path / "a.parquet", "--text-column", "b", out="named", status=1).rows()
    assert [(row["id"], row["verdict"]) for row in rows] == [("1", "marked"), ("2", "unreadable")]


def test_a_damaged_row_group_costs_only_its_rows(corpus, scan, expected, tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.Table.from_pylist(corpus.rows), path, row_group_size=10, use_dictionary=False)
    content, start = (
        bytearray(path.read_bytes()),
        pq.read_metadata(path).row_group(1).column(1).data_page_offset,
    )
    content[start : start + 40] = b"\xff" * 40
    path.write_bytes(content)
    out = scan(path, status=1)
    assert p_values(out) == [*expected[:10], ("11", None), *expected[20:]]
    assert "rows 11 to 20 are damaged" in out.column("reason")[10]


def test_bad_rows_are_recorded_and_the_scan_goes_on(corpus, scan, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TEXT_CHARACTERS", 9000)
    bad = ['{"id": "cut', '{"id": "\\ud800", "text": null}', "[" * 8000, json.dumps({"text": "x" * 9001})]
    (tmp_path / "a.jsonl").write_text("\n".join([*bad, corpus.lines()]), encoding="utf-8")
    out = scan(tmp_path / "a.jsonl", status=1)
    assert p_values(out) == [("1", None), ("\\ud800", None), ("3", None), ("4", None), *expected]
    assert json.loads(out.printed)["verdicts"]["unreadable"] == 4 and "4 unreadable" in out.errors


@pytest.mark.parametrize("name", ["members.jsonl.gz", "frames.jsonl.zst"])
def test_a_download_that_was_cut_short_keeps_its_first_rows(name, corpus, scan, expected, tmp_path):
    (tmp_path / name).write_bytes(SAVED[name](corpus.lines())[:-300])
    out = scan(tmp_path / name, status=1)
    assert p_values(out)[:4] == expected[:4]
    assert "cut short" in out.column("reason")[-1]


@pytest.mark.parametrize("content", [b"PAR1", b"PAR1" + bytes(99), b"PAR1\xff\xff\xff\x7fPAR1", b"\x1f\x8b"])
def test_a_broken_file_does_not_stop_the_next(content, corpus, scan, expected, tmp_path):
    (tmp_path / "broken.parquet").write_bytes(content)
    out = scan(tmp_path / "broken.parquet", corpus.write(tmp_path / "a.jsonl"), status=1)
    assert out.column("verdict")[:-30] == ["unreadable"] and p_values(out)[-30:] == expected


def test_a_folder_gives_what_detect_gives(corpus, scan, pasa, tmp_path):
    folder = tmp_path / "in"
    (folder / "deep").mkdir(parents=True)
    corpus.write(folder / "rows.jsonl")
    (folder / "no-ids.jsonl").write_text(json.dumps({"body": corpus.rows[0]["text"]}) + "\n\nnot JSON\n")
    (folder / "table.csv").write_text(f"Export\n\nid;text\n7;{corpus.rows[5]['text']}\n")
    (folder / "deep" / "page.html").write_text(f"<html><body><p>{corpus.rows[10]['text']}</p></body></html>")
    (folder / "deep" / "note.txt").write_text(corpus.rows[2]["text"])
    (folder / "empty.txt").touch()
    (folder / ".DS_Store").write_bytes(bytes(9))
    lax = "--fpr", 0.002  # so that the scan has no screen
    _, printed, _ = pasa("detect", "--profile", corpus.profile, "--fast", "--format", "jsonl", *lax, folder)
    names = "source verdict reason p_value log10_p tokens match spans profile key_id part".split()  # noqa: SIM905

    def shown(rows):
        # A scan does not compare its texts with each other.
        rows = [{**row, "spans": [span | {"shared_with": None} for span in row["spans"]]} for row in rows]
        return [(str(row["id"]), *(row[name] for name in names)) for row in rows]

    rows = scan(folder, "--shard-mb", 0.01, *lax, status=1).rows()
    assert shown(rows) == shown(map(json.loads, printed.splitlines()))
    assert sum(bool(row["spans"]) for row in rows) >= 9


@pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")
def test_each_file_is_read_once_and_the_output_never(corpus, scan, tmp_path):
    rows = corpus.write(tmp_path / "a.jsonl")
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "self").symlink_to(tmp_path / "self")
    os.mkfifo(tmp_path / "pipe")
    for _ in range(2):
        assert scan(tmp_path, rows, status=1).column("id")[29:] == ["r29", "pipe", "self"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing.jsonl"], 1, "no file or folder"),
        (["-"], 2, "pasa detect"),
        (["--workers", 0], 2, "--workers"),
        (["--fpr", 1], 2, "false-alarm rate"),
        (["--shard-mb", "nan"], 2, "--shard-mb"),
        (["--surrogate-below", 1e-9], 2, "--surrogate-below"),
    ],
)
def test_a_wrong_call_writes_nothing(arguments, status, message, corpus, scan, tmp_path):
    out = scan(corpus.write(tmp_path / "a.jsonl"), *arguments, status=status)
    assert message in out.errors and out.errors.count("\n") == 1 and not out.folder.exists()
