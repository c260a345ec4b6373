"""A detector written from docs/specification.md, sharing no code with the product."""

import hmac
import json
import math
import struct
from pathlib import Path

import numpy as np
import pytest
import toy
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy import stats

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.schemes.layered import layout
from pasa.schemes.layered.scheme import Layered

VECTORS = json.loads(Path(__file__).with_name("layered_vectors.json").read_text())
SECRET = bytes.fromhex(VECTORS["secret"])


def value(secret, words, lane):
    subkey = hmac.digest(secret, b"pasa/layered/clocks", "sha256")
    block = struct.pack("<4I", *words[:3], words[3] + 65536 * (lane // 8))
    return struct.unpack("<8H", Cipher(algorithms.AES(subkey), modes.ECB()).encryptor().update(block))[
        lane % 8
    ]


def clocks(tokens, clusters, frequency, fragment, common, context):
    mass, named = np.bincount(clusters, np.array(frequency, float)), []
    ids = [min(token, len(clusters) - 1) for token in tokens]
    for position, token in enumerate(ids):
        cluster = int(clusters[token])
        before = ids[:position][::-1]
        before = before[: 3 if before and fragment[before[0]] else context]
        words = [int(clusters[earlier]) + 1 for earlier in before] + [0] * (3 - len(before))
        name = [cluster, 0, 0, 0]
        if mass[cluster] >= common or name in named:
            name = [*words, 2**31 + cluster % 256]
        if name not in named:
            named.append(name)
    return named


def p_value(secret, names, lanes):
    sums = [
        sum(-math.log((value(secret, name, lane) + 1) / 65536) for name in names) for lane in range(lanes)
    ]
    return min(lanes * stats.gamma.sf(max(sums), len(names)), 1)


@pytest.mark.parametrize("vector", VECTORS["values"])
def test_keyed_values(vector):
    names, lane = np.array([vector["words"]], np.uint32), vector["lane"]
    assert value(SECRET, vector["words"], lane) == vector["value"]
    assert layout.lane_values(Key(SECRET), names, lane)[0] == vector["value"]
    assert layout.all_lane_values(Key(SECRET), names, 100)[0, lane] == vector["value"]


def test_key_id():
    assert Key(SECRET).id == hmac.digest(SECRET, b"pasa/id", "sha256")[:8].hex() == VECTORS["key_id"]


def test_the_clocks_of_a_text():
    case = VECTORS["text"]
    parts = [case[part] for part in ("clusters", "frequency", "fragment")]
    assert clocks(case["tokens"], *parts, case["common"], case["context"]) == case["clocks"]
    scheme = Layered(SemanticMap(*map(np.array, parts)), common=case["common"], context=case["context"])
    reading = scheme.read(np.array(case["tokens"]))
    counted = reading.counted(slice(None), np.array([0]), np.array([reading.length]))[0]
    assert reading.names[counted].tolist() == case["clocks"]


def test_the_independent_detector_finds_the_mark_under_its_key_alone():
    semantic_map = toy.semantic_map()
    scheme = Layered(semantic_map, common=1e-3)
    tokens = toy.sample_tokens(80, marker=scheme.marker(Key(SECRET), 41))
    names = clocks(tokens, semantic_map.clusters, semantic_map.frequency, semantic_map.fragment, 1e-3, 1)
    assert p_value(SECRET, names, 64) < 1e-20
    assert p_value(bytes(32), names, 64) > 0.01
