import stat

import pytest
import toy

from pasa import Profile
from pasa.reports.signing import default_signer
from pasa.service.messages import RawRequest
from pasa.service.worker import _attempt

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def changing(serving, tmp_path_factory):
    """A server whose keys and tokens the tests may change."""
    with serving(tmp_path_factory.mktemp("changing"), tokens=True) as started:
        yield started


@pytest.fixture
def restored(changing):
    saved = {path: path.read_bytes() for path in (changing.profile.keyring_path, changing.folder / "tokens")}
    yield changing
    for path, content in saved.items():
        path.write_bytes(content)


def test_a_new_tenant_is_named_to_analysts_alone(restored, pasa):
    server = restored
    assert pasa("tenants", "add", "acme", "globex", "--profile", server.folder / "toy")[0] == 0
    body = {"text": toy.marked_text(Profile.load(server.folder / "toy").for_marking("acme"))}
    assert server.post("/v1/detect", "analyst", json=body).json()["tenant"] == "acme"
    assert server.post("/v1/detect?tenant=globex", "analyst", json=body).json()["verdict"] == "not_found"
    assert server.post("/v1/detect?tenant=other", "analyst", json=body).status_code == 422
    for form in ("json", "html"):
        answer = server.post(f"/v1/detect?format={form}", "ordinary", json=body)
        assert server.verify(answer.content)[0]["verdict"] == "marked" and "acme" not in answer.text
    for name in ("acme", "other"):
        assert server.post(f"/v1/detect?tenant={name}", "ordinary", json=body).status_code == 403


def test_keys_and_tokens_change_without_a_restart(restored, pasa):
    server = restored

    def ask(text, role="analyst"):
        return server.post("/v1/detect", role, json={"text": text})

    old = toy.marked_text(server.profile)
    assert pasa("keys", "rotate", "--profile", server.folder / "toy")[0] == 0
    rotated = Profile.load(server.folder / "toy")
    for key, text in zip(rotated.keys, (old, toy.marked_text(rotated)), strict=True):
        assert (ask(text).json()["verdict"], ask(text).json()["key_id"]) == ("marked", key.id)

    keyring = rotated.keyring_path.read_bytes()
    rotated.keyring_path.write_bytes(keyring[:-9])
    assert ask(old).status_code == server.http.get("/health").status_code == 503
    rotated.keyring_path.write_bytes(keyring)
    assert ask(old).status_code == server.http.get("/health").status_code == 200

    (server.folder / "tokens").write_text(f"analyst {'n' * 24}\n")
    assert (ask(old).status_code, ask(old, "n" * 24).status_code) == (401, 200)
    assert "damaged" in server.log
    assert not any(secret in server.log for secret in (rotated.key.reveal().hex(), "n" * 24))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--host", "0.0.0.0"], "needs --tokens"),
        (["--host", ""], "needs --tokens"),
        (["--port", "70000"], "65535"),
        (["--queue", "0"], "--queue"),
        (["--rate", "nan"], "--rate"),
        (["--workers", "0"], "--workers"),
        (["--tokens", "missing"], "token file"),
        (["--sign", "missing"], "cannot read the key"),
        (["--profile", "missing"], "not a profile"),
        (["--fpr", "2", "--workers", "1"], "false-alarm rate"),
    ],
)
def test_a_wrong_call_gets_one_line(pasa, profile_dir, flags, cause):
    status, _, error = pasa("serve", "--profile", profile_dir, "--fast", "--port", 0, *flags)
    assert (status, error.count("\n"), cause in error) == (2, 1, True)


def test_a_port_in_use(pasa, profile_dir, server):
    status, _, error = pasa("serve", "--profile", profile_dir, "--port", server.http.base_url.port)
    assert (status, "another --host or --port" in error) == (2, True)


def test_the_default_signing_key_lasts_where_it_can_be_kept(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert default_signer().id == default_signer().id
    assert stat.S_IMODE((tmp_path / "pasa/signing.pem").stat().st_mode) == 0o600
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "pasa/signing.pem"))
    assert default_signer().id != default_signer().id
    assert "--sign" in caplog.text


def test_an_unexpected_error_does_not_quote_the_text(capsys):
    def fail(job):
        raise KeyError(job.body)

    refusal = _attempt(fail, RawRequest("text", b"xylophonist", analyst=True))
    log = capsys.readouterr().err
    assert refusal.status == 500 and "KeyError" in log
    assert "xylophonist" not in log + refusal.detail
