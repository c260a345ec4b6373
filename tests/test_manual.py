"""The manual's commands run or parse, and its links and names lead somewhere."""

import argparse
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path

import made_files
import numpy as np
import pytest
import toy

from pasa import Profile
from pasa.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
# The pages that are followed from top to bottom, each with what its commands must print between them.
TASKS = {
    "README.md": ["story.txt: marked"],
    "docs/profiles.md": ["Texts tested: ", "retired since"],
    "docs/detect.md": ["essay.docx: marked", "class.zip/ann.txt: marked", '"group": "ann"'],
    "docs/reports.md": ["covers essay.docx", "Signature Verified Successfully"],
    "docs/scan.md": ['"marked": 4'],
    "docs/service.md": ["OK: report.html"],
    "docs/verdicts.md": [": marked"],
}
# What is added to a command so that it suits the tiny model, or is quick.
QUICKER = {"generate": ["--max-new-tokens", "120"], "scan": ["--workers", "1"]}
RUN = {
    "init",
    "generate",
    "calibrate",
    "tenants",
    "keys",
    "clusters",
    "detect",
    "scan",
    "signing-key",
    "verify",
}
TOOLS = ("curl", "openssl", "basenc")
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def shell_lines(text):
    for language, block in FENCE.findall(text):
        for line in block.replace("\\\n", " ").splitlines():
            if language in ("", "sh") or (language == "console" and line.startswith("$ ")):
                yield line.strip().removeprefix("$ ")


def spans(text):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", FENCE.sub("", text))]


def command_lines(text):
    """The lines of code blocks, then the whole commands in running text: those that name a profile."""
    whole = [span for span in spans(text) if span.startswith("pasa ") and " --profile " in span]
    return [*shell_lines(text), *whole]


def split(line):
    """The arguments of a line's `pasa` command, if it has one, and its redirections by sign."""
    if not (found := re.search(r"(?:^(?:\w+=\S+ +)*|\| *)pasa +(.*)", line)):
        return None
    words, redirections = shlex.split(found[1], comments=True), {}
    words = words[: words.index("|")] if "|" in words else words
    while words[-2:-1] in (["<"], [">"]):
        *words, sign, name = words
        redirections[sign] = name
    return words, redirections


class Parser(argparse.ArgumentParser):
    def error(self, message):
        raise ValueError(message)


def module_of(name):
    """None for a server whose engine is not installed."""
    try:
        return import_module(f"pasa.cli.{name.replace('-', '_')}")
    except ImportError:
        if not name.endswith("-server"):
            raise
        return None


def parser_of(name):
    # An abbreviation that happens to work today is a stale flag too.
    parser = Parser(allow_abbrev=False)
    module_of(name).add_arguments(parser)
    return parser


def parse(name, *arguments):
    return getattr(module_of(name), "parse", Parser.parse_intermixed_args)(parser_of(name), list(arguments))


def stale_commands(text):
    for words, _ in filter(None, map(split, command_lines(text))):
        try:
            if words[0] not in COMMANDS:
                raise ValueError("there is no such command")
            if module_of(words[0]):
                parse(*words)
        except ValueError as error:
            yield f"pasa {shlex.join(words)}: {error}"
    # A mention such as `pasa keys merge` is no whole command, so each of its words is looked for in the help.
    for span in (span for span in spans(text) if span.startswith("pasa ") and " --profile " not in span):
        name, *rest = span.split()[1:]
        if name in COMMANDS and module_of(name):
            known = re.findall(r"[\w-]+", parser_of(name).format_help())
            named = [word for word in rest[:1] if word.isalpha() and word.islower()]
            flags = [word for word in rest if word.startswith("--")]
            yield from (f"{span}: {word} is unknown" for word in named + flags if word not in known)
        elif name not in COMMANDS and len(rest) < 4:  # a longer span quotes a log
            yield f"{span}: there is no such command"


@cache
def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page, text):
    for link in map("".join, re.findall(r'\]\(([^)\s]+)\)|<img src="([^"]+)"', FENCE.sub("", text))):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        if "://" not in link and not (target.exists() and (not anchor or anchor in anchors(target))):
            yield link


@cache
def known_names():
    files = [*(ROOT / "src").rglob("*.py"), *(ROOT / "scripts").glob("*.*"), ROOT / "Makefile"]
    variables = re.findall(r"PASA_[A-Z_]+", "".join(file.read_text("utf-8") for file in files))
    targets = re.findall(r"^([\w-]+):", text_of("Makefile"), re.MULTILINE)
    return {
        *variables,
        *targets,
        *tomllib.loads(text_of("pyproject.toml"))["project"]["optional-dependencies"],
    }


def unknown_names(text):
    """Variables, make targets and extras."""
    names = re.findall(r"PASA_[A-Z_]+", text) + re.findall(
        r"(?:^|`)make ([\w-]+)(?=`| *#|$)", text, re.MULTILINE
    )
    names += [extra for extras in re.findall(r'"\.\[([\w,-]+)\]"', text) for extra in extras.split(",")]
    return [name for name in names if name not in known_names()]


def faults(page, text):
    return [*stale_commands(text), *broken_links(page, text), *unknown_names(text)]


# Parsing the command of an engine's server imports that engine.
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] if "-server" in text_of(page) else []) for page in PAGES],
)
def test_commands_links_and_names_are_current(page):
    assert faults(page, text_of(page)) == []


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES[1:] if f"({page}" not in text_of("README.md")] == []


@pytest.mark.parametrize(
    "text",
    [
        "```sh\npasa detect --profile chat \\\n  --quick a.txt > out.txt\n```",
        "```console\n$ pasa detect --prof chat a.txt\n```",
        "```\ncat a.txt | pasa detect -\n```",
        "```sh\nA=1 pasa find a.txt\n```",
        "Run `pasa scan --profile chat corpus`.",
        "Run `pasa keys\nrevoke`.",
        "Run `pasa serve --no-such-flag`.",
        "Run `pasa find`.",
        "See [this](missing.md).",
        "See [this](detect.md#missing).",
        "See [this](#missing).",
        '<img src="images/missing.png">',
        "Set `PASA_MISSING=1`.",
        "Run `make missing`.",
        'Run `pip install ".[scan,missing]"`.',
    ],
)
def test_a_broken_page_is_caught(text):
    assert len(faults("docs/scan.md", text)) == 1


class Reader:
    """Types a page's commands in the working directory, with the tiny model in place of each real one."""

    def __init__(self, pasa, monkeypatch, tiny_model):
        self.pasa, self.monkeypatch, self.model = pasa, monkeypatch, str(tiny_model)
        self.port, self.staged = None, None

    def follow(self, text):
        """All that was printed. Installing, other servers and the shell's other programs are passed over."""
        printed = []
        with ExitStack() as servers:
            for line in command_lines(text):
                words, redirections = split(line) or ([""], {})
                if words[0] == "serve" and self.port is None:
                    self.port = servers.enter_context(self.serving(words))
                elif words[0] in RUN and "--ray" not in words:
                    printed.append(self.run(words, redirections))
                elif re.match(r"curl |openssl |\{ printf |tail ", line):
                    printed.append(self.shell(line))
        return "".join(printed)

    def run(self, words, redirections):
        words = [self.staged if word == "ID" else word for word in words]
        words = [self.model if word.startswith("HuggingFaceTB/") else word for word in words]
        args = parse(*words)
        self.prepare(args, *(getattr(args, name, ()) for name in ("inputs", "exclude")))
        if "<" in redirections:
            self.prepare(args, [redirections["<"]])
            content = Path(redirections["<"]).read_bytes()
            self.monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        status, output, errors = self.pasa(*words, *QUICKER.get(words[0], ()))
        assert status == 0, f"pasa {shlex.join(words)}: {errors}"
        if words[:2] == ["keys", "stage"]:
            self.staged = output.strip()
        if ">" in redirections:
            Path(redirections[">"]).write_bytes(output.encode())
        return output

    def shell(self, line):
        if missing := [tool for tool in TOOLS if tool in line and not shutil.which(tool)]:
            pytest.skip(f"needs {missing[0]}")
        if line.startswith("curl"):
            assert self.port and "localhost:8000" in line, f"this is not for the service just started: {line}"
            line = line.replace("localhost:8000", f"127.0.0.1:{self.port}")
            line = line.replace("curl", "curl --fail --noproxy '*'", 1)
        done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, f"{line}: {done.stderr}"
        return done.stdout

    @contextmanager
    def serving(self, words):
        self.prepare(parse(*words), ["essay.docx"])
        command = [sys.executable, "-m", "pasa", *words, "--fast", "--workers", "1", "--port", "0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                ports = (re.search(r"Listening on \S+:(\d+)", line) for line in server.stderr)
                yield next(filter(None, ports))[1]
            finally:
                server.terminate()

    def prepare(self, args, inputs=(), exclusions=()):
        """Make the profile and the files that the page takes for granted."""
        if not hasattr(args, "profile"):
            return
        folder = args.profile[0] if isinstance(args.profile, list) else args.profile
        profile = Profile.load(folder) if folder.exists() else toy.make_profile(folder, model=self.model)
        for name in inputs:
            write_sample(Path(name), toy.marked_text(profile, 120))
        for name in exclusions:
            write_sample(Path(name), toy.plain_text(30))


def write_sample(path, text):
    """A file of the kind that its suffix names, or else a folder."""
    if path.exists() or path.name == "-":
        return
    if path.suffix:
        path.write_bytes(sample(path.suffixes, text))
        return
    path.mkdir()
    for name in ("ann.txt", "bob.txt"):
        (path / name).write_text(text)


def sample(suffixes, text):
    import docx
    import pyarrow

    rows = [{"id": name, "author": name, "text": text} for name in ("ann", "bob")]
    if codec := {".gz": "gzip", ".zst": "zstd"}.get(suffixes[-1]):
        return pyarrow.compress(sample(suffixes[:-1], text), codec, asbytes=True)
    if suffixes[-1] == ".docx":
        document = docx.Document()
        document.add_paragraph(text)
        return made_files.saved(document)
    if suffixes[-1] == ".zip":
        return made_files.zipped({"ann.txt": text})
    return {
        ".txt": text,
        ".json": json.dumps(rows),
        ".jsonl": "\n".join(map(json.dumps, rows)),
        ".csv": f"id,text\nann,{text}\n",
    }[suffixes[-1]].encode()


@pytest.fixture
def reader(pasa, monkeypatch, tiny_model, tmp_path):
    monkeypatch.setattr("pasa.profiles.measure.embed", lambda forms, *_: np.zeros((len(forms), 2)))
    monkeypatch.setenv("PASA_CACHE", str(tiny_model.with_name("manual-cache")))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.chdir(tmp_path)
    return Reader(pasa, monkeypatch, tiny_model)


@pytest.mark.slow
@pytest.mark.parametrize("page", TASKS)
def test_a_page_can_be_followed(reader, page):
    printed = reader.follow(text_of(page))
    assert [expected for expected in TASKS[page] if expected not in printed] == []


@pytest.mark.slow
def test_a_page_whose_steps_do_not_fit_together_cannot(reader):
    text = text_of("docs/reports.md").replace("pasa signing-key signing.pem", "pasa signing-key other.pem")
    with pytest.raises(AssertionError, match="signing.pem"):
        reader.follow(text)
