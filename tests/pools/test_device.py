"""What only the Triton kernels have: their AES, their start-up check, and their compiled form."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from pasa.core.keys import Key
from pasa.errors import MarkingError
from pasa.schemes.layered.layout import DOMAIN, lane_values

pytestmark = pytest.mark.triton
TESTS = Path(__file__).parents[1]


def device_values(device, key, names, lanes):
    from pools.aes_probe import probe

    from pasa.kernels.gpu import aes

    keys = torch.tensor(aes.round_keys(key.subkey(DOMAIN)), device=device)
    rows = np.resize(np.column_stack([names, lanes]).astype(np.int64), (256, 5))
    values = torch.zeros(256, dtype=torch.int32, device=device)
    table = torch.tensor(aes.lookup_table(), device=device)
    probe[(1,)](table, keys, torch.tensor(rows, device=device), values)
    return values[: len(names)].tolist()


def test_aes_gives_the_frozen_vectors(gpu):
    frozen = json.loads((TESTS / "schemes/layered_vectors.json").read_text())
    names, lanes, values = (
        [case[field] for case in frozen["values"]] for field in ("words", "lane", "value")
    )
    assert device_values(gpu.device, Key(bytes.fromhex(frozen["secret"])), names, lanes) == values


@pytest.mark.parametrize("seed", range(3))
def test_aes_agrees_with_the_library(gpu, seed):
    generator = np.random.default_rng(seed)
    key, lanes = Key(generator.bytes(32)), generator.integers(4096, size=256)
    names = generator.integers(2**32, size=(256, 4), dtype=np.uint32)
    names[:, 3] &= 0x800000FF
    expected = [
        int(lane_values(key, name[None], int(lane))[0]) for name, lane in zip(names, lanes, strict=True)
    ]
    assert device_values(gpu.device, key, names, lanes) == expected


def test_the_start_up_check_passes_and_refuses_kernels_with_a_wrong_cipher(gpu, monkeypatch):
    from pasa.kernels.gpu import aes, check

    answers = 8 if gpu.device.type == "cuda" else 1
    check.require_working(gpu.device, answers)
    table = aes.lookup_table()
    monkeypatch.setattr(aes, "lookup_table", lambda: table[::-1].copy())
    with pytest.raises(MarkingError, match="wrong tokens"):
        check.require_working(gpu.device, answers)


def test_the_kernels_compile_once_for_each_gpu_and_have_no_float_atomics():
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    command = [sys.executable, Path(__file__).with_name("ahead_of_time.py"), "80", "90"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    for architecture, kernels in json.loads(done.stdout).items():
        assert {name: len(variants) for name, variants in kernels.items()} == dict.fromkeys(
            ("normalise", "add_rates", "race", "commit"), 1
        )
        assembly = "\n".join(variants[0] for variants in kernels.values())
        assert f".target sm_{architecture}" in assembly
        assert set(re.findall(r"\b(?:atom|red)\.global\S*\.(\w+)\s", assembly)) in ({"u32"}, {"s32"})
