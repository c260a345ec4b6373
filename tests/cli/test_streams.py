"""Output that cannot be written is an error, however Python was started."""

import os
import resource
import subprocess
import sys

import pytest
import toy

pytestmark = pytest.mark.slow


@pytest.fixture
def detect(profile_dir, tmp_path):
    def run(before, *options, unbuffered="1", source="a.txt"):
        (tmp_path / "a.txt").write_text(toy.plain_text())
        command = [sys.executable, "-B", "-m", "pasa", "detect", "--profile", profile_dir, "--fast", source]
        with (tmp_path / "out").open("wb") as output:
            done = subprocess.run(
                [*command, *options],
                cwd=tmp_path,
                env={**os.environ, "PYTHONUNBUFFERED": unbuffered},
                preexec_fn=before,
                stdout=output,
                stderr=subprocess.PIPE,
                text=True,
            )
        return done.returncode, (tmp_path / "out").read_text(), done.stderr

    return run


@pytest.mark.parametrize("unbuffered", ["1", ""])
def test_a_disk_that_fills_in_mid_report(detect, unbuffered):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    status, output, errors = detect(limit, "--format", "html", unbuffered=unbuffered)
    assert (status, len(output), errors.count("\n")) == (2, 1000, 1) and "incomplete" in errors


def test_a_closed_standard_output(detect):
    status, _, errors = detect(lambda: os.close(1))
    assert (status, errors.count("\n")) == (2, 1) and "it is closed" in errors


def test_messages_stay_out_of_the_output_when_the_other_streams_are_closed(detect):
    status, output, _ = detect(lambda: (os.close(0), os.close(2)), "--format", "jsonl", source="-")
    assert (status, output.count("\n")) == (1, 1) and '"unreadable"' in output
