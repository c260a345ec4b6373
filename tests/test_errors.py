import base64
import pickle
import random

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pasa.errors import UsageError, first_line, redact

SECRET = random.Random(0).randbytes(32)
PEM = Ed25519PrivateKey.from_private_bytes(SECRET).private_bytes(
    serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
)


@pytest.mark.parametrize(
    "secret",
    [
        SECRET.hex(),
        base64.b64encode(SECRET).decode(),
        "sk-" + base64.urlsafe_b64encode(SECRET).decode(),
        base64.encodebytes(SECRET * 9).decode().strip(),
        PEM.decode().strip(),
    ],
    ids=["hex", "base64", "token", "wrapped", "pem"],
)
def test_no_error_repeats_a_secret(secret):
    error = UsageError(f"cannot read /srv/pasa/{secret}: no such file")
    assert str(error) == "cannot read /srv/pasa/<hidden>: no such file"
    assert str(pickle.loads(pickle.dumps(error))) == str(error)
    assert first_line(FileNotFoundError(2, "No such file", secret)) == "[Errno 2] No such file: '<hidden>'"


def test_an_address_loses_its_password_and_token():
    shown = redact("https://ann:hunter2@example.org/v1?api_key=hunter3&n=1")
    assert shown == "https://<hidden>@example.org/v1?api_key=<hidden>&n=1"


@pytest.mark.parametrize(
    "name",
    [
        "HuggingFaceTB/SmolLM2-135M-Instruct",
        "Qwen/Qwen3-235B-A22B-Instruct-2507-FP8",
        "Qwen2VLForConditionalGeneration",
        "/home/ann/Essays2026/Q3/JohnSmith_Final_v2_2026-10-01T12.docx",
        "key 671adbace82f046a",
    ],
)
def test_names_and_key_ids_are_left_alone(name):
    assert redact(name) == name
