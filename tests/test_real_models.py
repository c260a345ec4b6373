"""From `pasa init` to a verdict, on small pretrained models."""

import json
import subprocess
import sys

import pytest

from pasa.cli.demo import _HUMAN_TEXT
from pasa.core.keys import Key

pytestmark = pytest.mark.models


@pytest.fixture(autouse=True)
def quick_and_repeatable(monkeypatch):
    monkeypatch.setattr("pasa.profiles.measure._STEPS", 12)
    monkeypatch.setattr(Key, "generate", lambda: Key(bytes(32)))


def verdicts(output):
    return [json.loads(line)["verdict"] for line in output.splitlines()]


def test_both_schemes_mark_gpt2_prose(pasa, tmp_path):
    (prompts := tmp_path / "in.jsonl").write_text('{"prompt": "The council voted on Monday to"}\n' * 3)
    (human := tmp_path / "human.txt").write_text(_HUMAN_TEXT)
    rig = ["--model", "openai-community/gpt2", "--surrogate", "distilbert/distilgpt2"]
    for scheme, clusters, length in (("layered", 3000, 50), ("paper", 4, 160)):
        folder, answers = tmp_path / scheme, tmp_path / f"{scheme}.jsonl"
        assert pasa("init", folder, *rig, "--scheme", scheme, "--clusters", clusters)[0] == 0
        sampling = ["--min-new-tokens", length, "--max-new-tokens", length, "--seed", 0]
        assert (
            pasa("generate", "--profile", folder, "--input", prompts, "--output", answers, *sampling)[0] == 0
        )
        out = pasa("detect", "--profile", folder, answers, human, "--format", "jsonl", "--fpr", 1e-3)[1]
        *marked, unmarked = verdicts(out)
        # Rounding differs between machines, and so does the text; now and then GPT-2 only repeats itself.
        assert marked.count("marked") >= 2
        assert unmarked == "not_found"


def test_a_chat_answer_is_found_and_no_library_speaks(pasa, tmp_path):
    folder, model = tmp_path / "chat", "HuggingFaceTB/SmolLM2-135M-Instruct"
    assert pasa("init", folder, "--model", model, "--map", "random", "--clusters", 8192)[0] == 0
    lengths = ["--min-new-tokens", 100, "--max-new-tokens", 100, "--seed", 0]
    _, answer, _ = pasa("generate", "--profile", folder, "Invent a strange fairy tale.", *lengths)
    assert "<|im_" not in answer
    command = [sys.executable, "-m", "pasa", "detect", "--profile", folder, "-", "--format", "jsonl"]
    done = subprocess.run(command, input=answer, capture_output=True, encoding="utf-8", check=True)
    assert verdicts(done.stdout) == ["marked"]
    assert not any(noise in done.stderr for noise in ("Loading", "transformers", "Warning"))
