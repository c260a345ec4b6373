import io
import json
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
from filelock import FileLock

from pasa import Profile
from pasa.errors import ProfileError, UsageError
from pasa.profiles.keyring import rotate
from pasa.scan import local, sources
from pasa.scan.settings import ScanSettings, addresses
from pasa.scan.worker import scan_chunk

SMALL = "--shard-mb", 0.002


def test_the_summary_counts_the_rows(corpus, scan, tmp_path):
    out = scan(corpus.write(tmp_path / "a.jsonl"), *SMALL, "--fpr", 1e-8)
    summary = json.loads((out.folder / "summary.json").read_text())
    assert summary == json.loads(out.printed) and "100%" in out.errors
    assert summary["verdicts"] == {"marked": 6, "not_found": 23, "too_little_text": 1, "unreadable": 0}
    assert (summary["tokens"], summary["shards"]) == (sum(out.column("tokens")), len(out.shards()))
    assert summary["false_alarms_expected"] == pytest.approx(29e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_set_of_finished_shards_resumes_without_redoing_them(seed, corpus, scan, tmp_path):
    inputs = corpus.write(tmp_path / "a.jsonl"), corpus.write(tmp_path / "b.jsonl"), *SMALL
    out = scan(*inputs)
    whole, rng = out.content(), np.random.default_rng(seed)
    for shard in out.shards():
        if rng.random() < (seed + 1) / 4:
            shard.unlink()
            shard.with_name(f".{shard.name}.abc.tmp").write_bytes(b"half a shard")
    kept = {shard: shard.stat().st_ino for shard in out.shards()}
    assert scan(*inputs).content() == whole
    assert kept == {shard: shard.stat().st_ino for shard in kept}


@pytest.mark.slow
def test_kills_of_a_worker_and_of_the_scan_lose_and_double_nothing(corpus, scan, output, tmp_path):
    inputs = corpus.write(tmp_path / "a.jsonl", copies=12), "--shard-mb", 0.004
    out = output("killed")
    command = ["scan", "--profile", corpus.profile, "--out", out.folder, "--workers", 2, "--quiet", *inputs]
    with subprocess.Popen([sys.executable, "-m", "pasa", *map(str, command)]) as process:
        try:
            out.wait_for(5, process)
            children = psutil.Process(process.pid).children()
            next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
            out.wait_for(len(out.shards()) + 8, process)
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    for child in children:
        with suppress(psutil.NoSuchProcess):
            assert child.status() == psutil.STATUS_ZOMBIE or stops(child)
    assert not (out.folder / "summary.json").exists()
    assert scan(*inputs, "--workers", 2, out="killed").content() == scan(*inputs).content()
    assert len(set(out.column("id"))) == len(out.rows()) == 360


def stops(process):
    """An orphan stays a zombie where nothing reaps it, as in many containers."""
    for _ in range(300):
        if not psutil.wait_procs([process], 0.1)[1] or process.status() == psutil.STATUS_ZOMBIE:
            return True
    return False


@pytest.mark.slow
def test_a_failing_disk_stops_the_scan_instead_of_ending_the_file(corpus, scan, tmp_path, monkeypatch):
    class Failing(io.BufferedReader):
        def read1(self, size):
            if self.tell() > 300_000:
                raise OSError(5, "Input/output error")
            return super().read1(size)

    class FailingPath(type(tmp_path)):
        def open(self, mode):
            return Failing(io.FileIO(self))

    inputs = corpus.write(tmp_path / "a.jsonl", copies=15), "--shard-mb", 0.1
    with monkeypatch.context() as patch:
        patch.setattr(sources, "Path", FailingPath)
        out = scan(*inputs, status=2)
    assert "Input/output error" in out.errors and out.shards()
    assert len(set(scan(*inputs).column("id"))) == len(out.rows()) == 450


def test_another_scan_is_never_mixed_in(corpus, scan, tmp_path):
    rows = corpus.write(tmp_path / "a.jsonl")
    before = scan(rows).content()
    assert "differs in its fpr" in scan(rows, "--fpr", 0.01, status=2).errors
    assert "differs in its shard_bytes" in scan(rows, *SMALL, status=2).errors
    assert "differs in its id_column" in scan(rows, "--id-column", "id", status=2).errors
    assert "differs in its exclude" in scan(rows, "--exclude", rows, status=2).errors
    with FileLock(tmp_path / "out" / ".lock"):
        assert "another scan" in scan(rows, status=2).errors
    out = scan(corpus.write(rows, copies=2), status=2)
    assert "differs in its inputs" in out.errors and out.content() == before


def test_a_key_that_changed_its_state_or_lanes_is_never_mixed_in(
    corpus, pasa, profile, profile_dir, tmp_path
):
    def run(*arguments):
        return pasa(*arguments, "--profile", profile_dir)

    command = "scan", corpus.write(tmp_path / "a.jsonl"), "--out", tmp_path / "out", "--workers", 1
    assert [run(*step)[0] for step in (("keys", "rotate"), ("tenants", "add", "acme"), command)] == [0, 0, 0]
    run("keys", "compromised", profile.key.id)
    assert "differs in its key_states:" in run(*command)[2]
    run("tenants", "add", "--lanes", 16)
    assert "differs in its key_states, tenant_lanes:" in run(*command)[2]


def test_a_folder_in_use_is_left_alone(corpus, scan, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("mine")
    assert scan(corpus.write(tmp_path / "a.jsonl"), status=2).content() == {"summary.json": b"mine"}


def test_a_damaged_shard_is_named(corpus, scan, tmp_path):
    rows = corpus.write(tmp_path / "a.jsonl")
    shard = scan(rows).shards()[0]
    shard.write_bytes(b"")
    assert f"{shard} is damaged" in scan(rows, status=2).errors


def test_a_shard_is_checked_to_its_last_byte_of_rows(corpus, scan, tmp_path):
    rows = corpus.write(tmp_path / "a.jsonl")
    shard = scan(rows).shards()[0]
    sound, layout = shard.read_bytes(), pq.read_metadata(shard)
    body = len(sound) - layout.serialized_size - 8
    p_values = layout.row_group(0).column(4)
    for start, end in ((4, body), (p_values.data_page_offset - 40, p_values.data_page_offset - 32)):
        shard.write_bytes(sound[:start] + bytes(end - start) + sound[end:])
        out = scan(rows, status=2)
        assert f"{shard} is damaged" in out.errors and not (out.folder / "summary.json").exists()


def overwrite(path):
    """In place, with the size and the time of writing kept."""
    before = path.stat()
    with path.open("r+b") as stream:
        stream.seek(-100, io.SEEK_END)
        stream.write(b"CHANGED")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "moment"),
    [
        (overwrite, "0000000-0000000.parquet"),
        (lambda path: os.truncate(path, 100_000), "0000000-0000000.parquet"),
        (lambda path: path.write_text("{}"), "-last.parquet"),
        (lambda path: path.unlink(), "-last.parquet"),
    ],
    ids=["overwritten", "cut", "rewritten once read", "deleted once read"],
)
def test_an_input_that_changes_stops_the_scan(change, moment, corpus, scan, tmp_path, monkeypatch):
    rows = tmp_path / "a.jsonl"
    rows.write_text((json.dumps({"text": "Short.", "padding": "x" * 2000}) + "\n") * 400)

    def then_change(settings, chunk):
        progress = scan_chunk(settings, chunk)
        if chunk.shard.endswith(moment):
            change(rows)
        return progress

    monkeypatch.setattr(local, "scan_chunk", then_change)
    out = scan(rows, "--shard-mb", 0.02, status=2)
    assert "has changed since the scan began" in out.errors and not (out.folder / "summary.json").exists()
    assert "unreadable" not in out.column("verdict")


def test_a_scan_of_release_1_is_refused_and_kept(corpus, scan, tmp_path):
    rows = corpus.write(tmp_path / "a.jsonl")
    out = scan(rows)
    manifest = json.loads((out.folder / "scan.json").read_text())
    kept = "format version inputs profiles key_ids fpr text_column shard_bytes surrogate_below"
    (out.folder / "scan.json").write_text(json.dumps({name: manifest[name] for name in kept.split()}))
    before = out.content()
    assert "another release" in scan(rows, status=2).errors and out.content() == before


def test_the_second_stage_needs_a_surrogate(corpus, tmp_path):
    (address,) = addresses([corpus.profile])
    with pytest.raises(UsageError, match="no profile has a surrogate"):
        ScanSettings((replace(address, has_surrogate=False),), tmp_path, surrogate_below=0.01)


def test_a_profile_named_twice_counts_once(corpus, scan, tmp_path):
    rows = corpus.write(tmp_path / "a.jsonl")
    assert scan(rows, "--profile", corpus.profile, out="twice").rows() == scan(rows).rows()


def test_the_settings_hold_no_key_and_notice_a_rotation(corpus, tmp_path):
    folder = shutil.copytree(corpus.profile, tmp_path / "copy")
    settings, secret = ScanSettings(addresses([folder]), tmp_path), Profile.load(folder).key.reveal()
    assert secret not in pickle.dumps(settings) and secret.hex().encode() not in pickle.dumps(settings)
    rotate(folder / "keyring.json")
    with pytest.raises(ProfileError, match="rotate"):
        settings.profiles[0].load()


def test_a_chunk_that_kills_every_worker_stops_the_scan(corpus, scan, tmp_path, monkeypatch):
    attempts = []

    def dying(settings, chunks, workers, pending):
        chunk = next(iter(chunks))
        pending[chunk.shard] = chunk
        attempts.append(chunk.shard)
        raise BrokenProcessPool

    monkeypatch.setattr(local, "_run_pool", dying)
    out = scan(corpus.write(tmp_path / "a.jsonl"), *SMALL, "--workers", 2, status=2)
    assert "workers keep dying" in out.errors and attempts == ["0000000-0000000.parquet"] * 3
