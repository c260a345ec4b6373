import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest

from pasa.core.keys import Key
from pasa.errors import UsageError

# Computed with the `openssl dgst` and `openssl enc` commands. If one changes, marked text is lost.
VECTORS = json.loads(Path(__file__).with_name("key_vectors.json").read_text())
KEY = Key(bytes(range(32)))


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["domain"])
def test_frozen_vectors(vector):
    key, domain = Key(bytes.fromhex(vector["secret"])), vector["domain"]
    assert key.id == vector["id"]
    assert key.subkey(domain).hex() == vector["subkey"]
    uniforms = key.uniforms(domain, bytes.fromhex(vector["message"]), len(vector["uniforms"]))
    assert uniforms.tolist() == vector["uniforms"]
    for order in ("<u4", ">u4"):
        assert key.blocks(domain, np.array(vector["words"], order)).tolist() == vector["blocks"]


def test_a_tenants_key_is_frozen_and_the_batched_form_agrees():
    derived = "aa012666dd84e551b439ac510af92b84eadb8d73ecf04ed6216fe8a79317343c"
    assert KEY.for_tenant("acme").reveal().hex() == derived
    words, names = np.arange(24, dtype=np.uint32).reshape(3, 2, 4), ["acme", "globex"]
    expected = [KEY.for_tenant(name).blocks("a", words) for name in names]
    assert np.array_equal(KEY.tenant_blocks(names, "a", words), expected)
    assert not np.array_equal(*expected)


def test_blocks_do_not_depend_on_earlier_calls_or_on_other_threads():
    batches = [np.full((20_000, 4), number, np.uint32) for number in range(16)]
    expected = [Key(KEY.reveal()).blocks("a", words) for words in batches]
    with pytest.raises(ValueError, match="four words"):
        KEY.blocks("a", np.zeros((1, 3), np.uint32))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(lambda words: KEY.blocks("a", words), batches)), expected)
    assert np.array_equal(KEY.blocks("a", batches[1]), expected[1])


def test_noise_is_uniform():
    words = np.arange(4000, dtype=np.uint32).reshape(-1, 4)
    for values in (KEY.uniforms("a", b"", 8000), (KEY.blocks("a", words).ravel() + 0.5) / 2**16):
        assert kstest(values, "uniform").pvalue > 0.01
        assert kstest(values**1.15, "uniform").pvalue < 1e-6


def test_domains_messages_and_keys_give_unrelated_noise():
    calls = [(KEY, "a", b""), (KEY, "b", b""), (KEY, "a", b"\0"), (Key(bytes(32)), "a", b"")]
    correlations = np.corrcoef([key.uniforms(domain, message, 4000) for key, domain, message in calls])
    assert np.abs(correlations - np.eye(4)).max() < 0.06


@pytest.mark.parametrize("secret", [b"", bytes(31), bytes(33), "0" * 32, 12345])
def test_only_256_bits_make_a_key(secret):
    with pytest.raises(UsageError, match="32 bytes"):
        Key(secret)


def test_new_keys_differ():
    assert Key.generate().reveal() != Key.generate().reveal()


def test_the_secret_is_not_printed_copied_or_pickled():
    assert repr(KEY) == f"Key(id='{VECTORS[0]['id']}')"
    assert copy.deepcopy(KEY) is KEY
    with pytest.raises(TypeError, match="never pickled"):
        pickle.dumps(KEY)
