import json
import time
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import toy


@dataclass(frozen=True)
class Corpus:
    """Thirty rows for a toy profile. Every fifth is marked, and one is too short."""

    profile: Path
    rows: list

    def lines(self, copies=1):
        rows = [
            {**row, "id": f"{row['id']}/{copy}" if copy else row["id"]}
            for copy in range(copies)
            for row in self.rows
        ]
        return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)

    def write(self, path, copies=1):
        path.write_text(self.lines(copies), encoding="utf-8")
        return path


class Output:
    def __init__(self, folder):
        self.folder = folder

    def shards(self):
        return sorted((self.folder / "shards").glob("*.parquet"))

    def rows(self):
        return pq.read_table(self.folder / "shards").to_pylist()

    def column(self, name):
        return [row[name] for row in self.rows()]

    def content(self):
        """Every file's bytes, drafts included."""
        files = (path for path in self.folder.rglob("*") if path.is_file() and path.name != ".lock")
        return {str(path.relative_to(self.folder)): path.read_bytes() for path in files}

    def wait_for(self, count, process):
        deadline = time.monotonic() + 600
        while len(self.shards()) < count:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan") / "toy"
    profile = toy.make_profile(folder)
    texts = [toy.plain_text(120, n) if n % 5 else toy.marked_text(profile, 200, n) for n in range(29)]
    texts[1] += " café “quoted”"
    return Corpus(folder, [{"id": f"r{n}", "text": text} for n, text in enumerate([*texts, "Too short."])])


@pytest.fixture
def output(tmp_path):
    return lambda name="out": Output(tmp_path / name)


@pytest.fixture
def scan(pasa, corpus, output):
    """Scan in this process, expect an exit status, and return the output."""

    def run(*arguments, out="out", status=0):
        result = output(out)
        common = "--profile", corpus.profile, "--out", result.folder, "--workers", 1
        found, result.printed, result.errors = pasa("scan", *common, *arguments)
        assert found == status, result.errors
        return result

    return run
