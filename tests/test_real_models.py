"""From `pasa init` to a verdict, on small pretrained models."""

import json
import subprocess
import sys

import pytest

from pasa.cli.demo import _HUMAN_TEXT

pytestmark = pytest.mark.models


def write_prompts(path, *prompts):
    path.write_text("".join(json.dumps({"prompt": prompt}) + "\n" for prompt in prompts))
    return path


def verdicts(output):
    return [json.loads(line)["verdict"] for line in output.splitlines()]


def test_both_schemes_mark_gpt2_prose(pasa, tmp_path):
    prompts = write_prompts(tmp_path / "in.jsonl", "The council voted on Monday to", "Scientists have found")
    (human := tmp_path / "human.txt").write_text(_HUMAN_TEXT)
    for scheme, length in (("layered", 80), ("paper", 300)):
        folder, answers = tmp_path / scheme, tmp_path / f"{scheme}.jsonl"
        assert pasa("init", folder, "--model", "distilbert/distilgpt2", "--scheme", scheme)[0] == 0
        lengths = ["--min-new-tokens", length, "--max-new-tokens", length]
        assert (
            pasa("generate", "--profile", folder, "--input", prompts, "--output", answers, *lengths)[0] == 0
        )
        out = pasa("detect", "--profile", folder, answers, human, "--format", "jsonl")[1]
        assert verdicts(out) == ["marked", "marked", "not_found"]


def test_a_chat_answer_is_found_and_no_library_speaks(pasa, tmp_path, monkeypatch):
    monkeypatch.setattr("pasa.profiles.measure._STEPS", 12)
    folder, model = tmp_path / "chat", "HuggingFaceTB/SmolLM2-135M-Instruct"
    assert pasa("init", folder, "--model", model, "--map", "random", "--clusters", 8192)[0] == 0
    lengths = ["--min-new-tokens", 100, "--max-new-tokens", 100]
    _, answer, _ = pasa("generate", "--profile", folder, "Invent a strange fairy tale.", *lengths)
    assert "<|im_" not in answer
    command = [sys.executable, "-m", "pasa", "detect", "--profile", folder, "-", "--format", "jsonl"]
    done = subprocess.run(command, input=answer, capture_output=True, encoding="utf-8", check=True)
    assert verdicts(done.stdout) == ["marked"]
    assert not any(noise in done.stderr for noise in ("Loading", "transformers", "Warning"))
