"""`pasa llama-server`, through the `openai` client. The conformance suite covers its marking."""

import hashlib
import json
import shutil
from functools import partial

import openai
import pytest
from engines import rigs
from engines.support import MODEL, SELFTEST, Spy, need

from pasa import Profile
from pasa.engines import replies
from pasa.profiles import keyring

need("llama_cpp")
pytestmark = [pytest.mark.models, pytest.mark.slow]


def test_requests_are_counted_by_outcome(llama_server):
    kinds = [("marked", ""), ("exempt", "opt_out"), ("refused", "greedy"), ("refused", "mirostat")]
    kinds.append(("exempt", "short"))
    before = [llama_server.counted(*kind) for kind in kinds]
    messages = [{"role": "user", "content": "Hello"}]
    create = partial(
        llama_server.client.chat.completions.create, model=MODEL, messages=messages, max_tokens=9
    )
    create()
    create(temperature=0, max_tokens=1)
    list(create(stream=True, extra_body={"watermarking": False}))
    list(create(stream=True))
    for extra in ({"temperature": "0"}, {"mirostat_mode": 1}):
        with pytest.raises(openai.BadRequestError, match="cannot carry a mark"):
            create(stream=True, extra_body=extra)
    assert [llama_server.counted(*kind) - n for kind, n in zip(kinds, before, strict=True)] == [2, 1, 1, 1, 1]


def test_selftest_passes_with_the_mark_and_fails_without(pasa, llama_server, gguf, smol_dir, tmp_path):
    status, output, _ = pasa(*SELFTEST, "--profile", smol_dir, "--url", llama_server.url)
    assert (status, output.splitlines()[-1][:4]) == (0, "PASS"), output
    with rigs.llama_server(gguf, tmp_path) as plain:
        status, output, _ = pasa(*SELFTEST, "--profile", smol_dir, "--url", plain.url)
    assert (status, output.splitlines()[-1][:4]) == (1, "FAIL"), output


def test_the_default_policy_the_api_key_and_a_broken_marker(gguf, smol_dir):
    from fastapi.testclient import TestClient
    from llama_cpp.server.settings import ModelSettings, ServerSettings

    from pasa.engines.llama_cpp.server import create_app
    from pasa.engines.policy import Policy

    spy = Spy(Profile.load(smol_dir), fail_at=2)
    model = ModelSettings(model=str(gguf), n_ctx=64, n_threads=1, n_threads_batch=1, verbose=False)
    app = create_app(spy.profile, Policy(), ServerSettings(api_key="secret"), [model])
    with TestClient(app, raise_server_exceptions=False, headers={"Authorization": "Bearer secret"}) as client:
        request = {"prompt": "Once upon", "seed": 1}
        opting_out = {**request, "watermarking": False}
        assert (
            client.post("/v1/completions", json=opting_out, headers={"Authorization": ""}).status_code == 401
        )
        refused = client.post("/v1/completions", json=opting_out)
        assert (refused.status_code, "marks every answer" in refused.json()["error"]["message"]) == (
            400,
            True,
        )
        assert client.post("/v1/completions", json=request).status_code == 500
        stream = client.post("/v1/completions", json={**request, "stream": True}).text
        assert stream.count("data:") == stream.count('"finish_reason": null') <= 2
        assert client.post("/v1/completions", json={**request, "max_tokens": 2}).status_code == 200


def test_the_front_door_lifts_marks_for_a_tenant_and_follows_a_rotation(
    gguf, smol_dir, tmp_path, monkeypatch
):
    from fastapi.testclient import TestClient
    from llama_cpp.server.settings import ModelSettings, ServerSettings

    from pasa.engines.llama_cpp.server import create_app
    from pasa.gateway import FrontDoor
    from pasa.gateway.settings import Settings

    folder = shutil.copytree(smol_dir, tmp_path / "profile")
    ring = Profile.load(folder).keyring_path
    keyring.edit(ring, lambda ring: ring.with_tenants(["acme"]))
    digest = hashlib.sha256(b"secret").hexdigest()
    (tmp_path / "tenants.toml").write_text(f'[tenants.acme]\napi_keys_sha256 = ["{digest}"]\nlift_to = 1.3')
    monkeypatch.setenv("PASA_TENANTS", str(tmp_path / "tenants.toml"))
    monkeypatch.setenv("PASA_AUDIT_LOG", str(tmp_path / "audit.jsonl"))
    door = Settings.from_environment(folder)
    model = ModelSettings(model=str(gguf), n_ctx=64, n_threads=1, n_threads_batch=1, verbose=False)
    app = create_app(door.keys, door.policy, ServerSettings(), [model])
    app.add_middleware(FrontDoor, settings=door)
    request = {"prompt": "Once upon", "temperature": 0, "max_tokens": 40, "min_tokens": 40}
    with TestClient(app, headers={"Authorization": "Bearer secret"}) as client:
        sent = [client.post("/v1/completions", json=request | {"stream": stream}) for stream in (False, True)]
        assert client.post("/v1/completions", json=request, headers={"Authorization": ""}).status_code == 403
        keyring.rotate(ring)
        rotated = client.post("/v1/completions", json=request | {"max_tokens": 9})
    whole, streamed = (replies.answers(replies.parse(each.content)) for each in sent)
    assert (whole, sent[1].headers["Pasa-Outcome"]) == (streamed, "lifted")
    assert rotated.headers["Pasa-Key-Id"] == Profile.load(folder).key_id != sent[0].headers["Pasa-Key-Id"]
    lines = [json.loads(line) for line in (tmp_path / "audit.jsonl").read_text().splitlines()]
    assert [line["status"] for line in lines] == [200, 200, 403, 200]
    assert {(line["answers"][0]["finding"], line["answers"][0]["tenant"]) for line in lines[:2]} == {
        ("found", "acme")
    }


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (None, None, "setting model"),
        ("c.json", "{", "correct the server's setting"),
        ("c.yaml", "models: [", "not YAML"),
        ("c.json", "\ufeff{}", "names no model"),
        ("c.yml", "models: [{model: missing.gguf}]", "cannot load 'missing.gguf'"),
    ],
)
def test_bad_settings_get_one_line(pasa, profile_dir, tmp_path, name, content, message):
    if name:
        (tmp_path / name).write_text(content, encoding="utf-8")
    extra = ["--config_file", tmp_path / name] if name else []
    status, _, errors = pasa("llama-server", "--profile", profile_dir, *extra)
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors


def test_a_profile_for_another_model_stops_the_start(pasa, profile_dir, gguf):
    status, _, errors = pasa("llama-server", "--profile", profile_dir, "--model", gguf, "--verbose", "false")
    assert status == 2
    assert "another vocabulary" in errors
