"""The package as users get it: built, installed elsewhere, and run without torch."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest
from tokenizers import Tokenizer, decoders, models, normalizers, pre_tokenizers

from pasa import Detector
from pasa.profiles.tokenizer import parse_tokenizer

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
RELEASES = sorted(Path(__file__).with_name("fixtures").glob("format-*"))
TOKENIZE = """
import json, sys
from pasa.profiles.tokenizer import parse_tokenizer
for content, text in json.load(sys.stdin):
    encoding = parse_tokenizer(content.encode()).encode(text, add_special_tokens=False)
    print(json.dumps([encoding.ids, encoding.offsets]))
"""
pytestmark = pytest.mark.slow


def run(*command, check=True, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert not (check and done.returncode), done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The work tree as a commit, so that whatever .gitignore drops is missing here too."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "src", folder / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "test"]):
        run(*git, *step, cwd=folder, env=environment)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, repository)
    [path] = folder.glob("*.whl")
    return path


def test_every_module_and_data_file_is_in_the_wheel(repository, wheel):
    source = repository / "src"
    expected = {file.relative_to(source).as_posix() for file in source.glob("pasa/**/*") if file.is_file()}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if name.startswith("pasa/")} == expected
    assert "pasa/py.typed" in expected


def test_a_plain_install_finds_released_text(wheel, repository, tmp_path):
    """Dependencies are resolved as they are for a user, so this needs the package index.

    It is one test because the second install reuses what the first downloaded.
    """
    venv.create(tmp_path / "env", symlinks=True)
    programs = tmp_path / "env/bin"
    pip = [*PIP, "--python", programs / "python"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def pasa(*arguments):
        return run(programs / "pasa", *arguments, check=False, cwd=tmp_path, env=environment)

    for package in (wheel, f"git+{repository.as_uri()}"):
        for installed in [*(tmp_path / "env").glob("lib/*/site-packages/pasa*")]:
            shutil.rmtree(installed)
        run(*pip, "install", "--no-compile", package, env=environment)
        check_detection(pasa, RELEASES[0])

    assert not list((tmp_path / "env").glob("lib/*/site-packages/torch"))
    check_tokenizing(programs / "python")
    assert "most frequent" in pasa("clusters", "--profile", RELEASES[0] / "layered").stdout
    refused = pasa("init", "new", "--model", "any")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "[transformers]" in refused.stderr


def check_detection(pasa, release):
    folders = [release / "layered", release / "paper"]
    options = [part for folder in folders for part in ("--profile", folder)]
    found = pasa("detect", "--fast", "--format", "jsonl", *options, release / "marked.jsonl")
    assert found.returncode == 0, found.stderr
    detector = Detector(folders, fast=True)
    stored = (release / "marked.jsonl").read_text().splitlines()
    for line, row in zip(found.stdout.splitlines(), map(json.loads, stored), strict=True):
        theirs, ours = json.loads(line), detector.detect(row["text"])
        assert (theirs["verdict"], theirs["key_id"], theirs["tokens"]) == (
            "marked",
            row["key_id"],
            ours.tokens,
        )
        assert theirs["log10_p"] == pytest.approx(ours.log10_p, rel=1e-3)
        assert [(s["start"], s["end"]) for s in theirs["spans"]] == [(s.start, s.end) for s in ours.spans]


def check_tokenizing(python):
    """The newest tokenizers library must give the ids and offsets of the one that transformers holds."""
    pieces = ["<unk>", *(f"<0x{byte:02X}>" for byte in range(256)), "\u2581", "\u2581cat", "\u00e9", "s"]
    sentencepiece = Tokenizer(models.Unigram([(piece, -1.0) for piece in pieces], 0, byte_fallback=True))
    sentencepiece.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first")
    sentencepiece.decoder = decoders.Sequence([decoders.ByteFallback(), decoders.Metaspace()])
    byte_level = Tokenizer.from_file(str(RELEASES[0] / "layered/tokenizer.json"))
    byte_level.add_tokens(["<th\u00efnk>"])
    byte_level.enable_truncation(3)
    byte_level.enable_padding(length=99)
    text = "cat  cats \u00e9 \u4e2d\U0001f600 cat\r\n<|endoftext|> <th\u00efnk> baca"
    cases = [(sentencepiece.to_str(), text), (byte_level.to_str(), text)]
    byte_level.normalizer = normalizers.NFC()
    cases.append((byte_level.to_str(), "baca e\u0301e\u0301e\u0301 baca bacer"))

    lines = run(python, "-I", "-c", TOKENIZE, input=json.dumps(cases)).stdout.splitlines()
    for (content, text), (ids, offsets) in zip(cases, map(json.loads, lines), strict=True):
        expected = parse_tokenizer(content.encode()).encode(text, add_special_tokens=False)
        assert ids == expected.ids
        exact = (content, text) == cases[1]
        for (start, end), (first, last) in zip(offsets, expected.offsets, strict=True):
            # Version 0 gives a run of unknown characters one span, and places a normalised word's parts.
            slack = "\u0301" in text[first : last + 1]
            assert (start, end) == (first, last) if exact else first - slack <= start <= end <= last + slack


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import pasa.cli.main", {"numpy", "torch"}),
        (
            "from pasa import Detector, Profile; import pasa.cli.generate, pasa.cli.demo",
            {"torch", "transformers"},
        ),
    ],
)
def test_imports_stay_light(code, absent):
    loaded = run(sys.executable, "-c", f"{code}; import sys; print(*sys.modules)").stdout.split()
    assert not absent & set(loaded)
