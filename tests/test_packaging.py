"""The package as users get it: built, installed elsewhere, and run without torch."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import toy

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
# An entry of None makes the import fail, as it does in the base install.
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "transformers", "sentence_transformers", "sklearn"]))
import pasa, runpy
assert pasa.__file__.startswith(sys.argv[1]), pasa.__file__
sys.argv = [sys.argv[1] + "/bin/pasa", *sys.argv[2:]]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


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


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_install_detects_without_torch(origin, wheel, repository, profile, profile_dir, tmp_path):
    site = tmp_path / "site"
    package = wheel if origin == "wheel" else f"git+{repository.as_uri()}"
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, package)
    (tmp_path / "answer.txt").write_text(toy.marked_text(profile))

    def pasa(*arguments):
        command = [sys.executable, "-c", WITHOUT_EXTRAS, site, *arguments, "--profile", profile_dir]
        return run(*command, check=False, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)})

    found = pasa("detect", "--fast", "--format", "jsonl", "answer.txt")
    assert found.returncode == 0, found.stderr
    assert json.loads(found.stdout)["verdict"] == "marked"
    refused = pasa("generate", "hello")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "[transformers]" in refused.stderr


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
