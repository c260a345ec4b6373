"""The front door, around a stand-in that admits requests with vLLM's hook and streams as vLLM does."""

import asyncio
import hashlib
import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
import toy
from engines.support import counted, fix_key
from prometheus_client import REGISTRY

from pasa import Profile
from pasa.engines.policy import Policy, RefusedError
from pasa.engines.vllm.admission import admit, ticket_of
from pasa.gateway import FrontDoor, receipts, reply
from pasa.gateway.settings import Settings
from pasa.profiles import keyring

CHAT = "/v1/chat/completions"
START = {"type": "http.response.start", "status": 200, "headers": [(b"access-control-allow-origin", b"*")]}


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


TENANTS = f"""
header = "X-Tenant"
header_secret_sha256 = "{sha256("hush")}"
[tenants.acme]
api_keys_sha256 = ["{sha256("key-acme")}"]
[tenants.birch]
api_keys_sha256 = ["{sha256("key-birch")}"]
lift_to = 0.7
"""


def event(content, more=True):
    return {
        "type": "http.response.body",
        "body": f"data: {json.dumps(content)}\n\n".encode(),
        "more_body": more,
    }


class Engine:
    """It opens its stream and sends an event before it looks at the request. `write` makes the text."""

    def __init__(self, keys):
        self.keys, self.admitted = keys, []

    async def __call__(self, scope, receive, send):
        request = await receive()
        await send(START)
        await send(event({"type": "response.created"}))
        ticket = None
        for settings in request.get("prompts", [request]):
            defaults = {"temperature": 1.0, "top_k": 0, "top_p": 1.0, "min_p": 0.0, "max_tokens": 200}
            unset = dict.fromkeys(["watermarking", "extra_args", "logprobs"])
            params = SimpleNamespace(**{**defaults, **unset, **settings})
            try:
                await asyncio.create_task(self._admit(params))
            except RefusedError as error:
                if scope["path"] == "/v1/responses":
                    raise
                return await send(event({"error": str(error)}, more=False))
            ticket = ticket_of(params)
        text = request.get("write", self._write)(ticket)
        for piece in (text[:31], text[31:]):
            await send(event({"choices": [{"index": 0, "delta": {"content": piece}}]}))
        return await send({"type": "http.response.body", "body": b"data: [DONE]\n\n"})

    async def _admit(self, params):
        admit(params, Policy())
        self.admitted.append(params)

    def _write(self, ticket):
        if ticket is None or ticket.exemption:
            return toy.plain_text(120)
        return toy.marked_text(self.keys.for_marking(ticket.tenant, ticket.key_id), 120)


def call(door, path=CHAT, headers=(("authorization", "Bearer key-acme"),), **request):
    sent = []

    async def receive():
        return request

    async def send(message):
        sent.append(message)

    headers = [(name.encode(), value.encode()) for name, value in headers]
    asyncio.run(door({"type": "http", "method": "POST", "path": path, "headers": headers}, receive, send))
    start, *body = sent
    assert {message["type"] for message in body} == {"http.response.body"}
    return SimpleNamespace(
        status=start["status"],
        headers={name.decode(): value.decode() for name, value in start["headers"]},
        body=b"".join(message["body"] for message in body),
    )


@pytest.fixture
def open_door(profile_dir, tmp_path, monkeypatch):
    path = Profile.load(fix_key(profile_dir)).keyring_path
    keyring.edit(path, lambda ring: ring.with_tenants(["acme", "birch"]))
    (tmp_path / "tenants.toml").write_text(TENANTS)
    monkeypatch.setenv("PASA_TENANTS", str(tmp_path / "tenants.toml"))
    monkeypatch.setenv("PASA_AUDIT_LOG", str(tmp_path / "audit.jsonl"))
    doors = []

    def open_one(share=0.0, app=None, **changes):
        settings = replace(Settings.from_environment(profile_dir), share=share, **changes)
        engine = Engine(settings.keys)
        doors.append(door := FrontDoor(app or engine, settings))
        door.engine = engine
        return door

    yield open_one
    for door in doors:
        door.receipts.close()


def audit(door, tmp_path):
    door.receipts.wait()
    return [json.loads(line) for line in (tmp_path / "audit.jsonl").read_text().splitlines()]


def sample(name, **labels):
    return REGISTRY.get_sample_value(name, labels)


@pytest.mark.parametrize(
    ("path", "shape"),
    [
        (CHAT, {"error"}),
        ("/prefix/v1/responses", {"error"}),
        ("/v1/responses", {"error"}),
        ("/v1/messages", {"type", "error"}),
        ("/cohere/v2/chat", {"id", "message"}),
    ],
)
def test_a_refused_stream_gets_status_400_in_the_shape_of_its_route(open_door, path, shape):
    door, before = open_door(), counted("refused", "greedy")
    refused = call(door, path, temperature=0)
    body = json.loads(refused.body)
    assert (refused.status, set(body), counted("refused", "greedy")) == (400, shape, before + 1)
    assert "cannot carry a mark" in body.get("error", body)["message"]
    assert refused.headers["content-length"] == str(len(refused.body))
    assert refused.headers["access-control-allow-origin"] == "*"


def test_tenants_with_no_front_door_are_refused_and_not_marked_as_nobodys(open_door):
    assert b"needs the front door" in call(open_door().engine).body


def test_an_answer_passes_unchanged_with_a_receipt_and_no_score(open_door, profile_dir, monkeypatch):
    monkeypatch.delenv("PASA_TENANTS")
    door = open_door()
    answer, key_id = call(door), Profile.load(profile_dir).key_id
    assert (
        answer.body == call(door.engine, write=lambda _: toy.marked_text(Profile.load(profile_dir), 120)).body
    )
    assert len(answer.headers.pop("pasa-receipt")) == 16
    assert answer.headers == {
        "access-control-allow-origin": "*",
        "pasa-outcome": "marked",
        "pasa-key-id": key_id,
    }


def test_policy_differs_by_tenant(open_door):
    door = open_door()
    assert call(door, top_k=1).status == 400
    lifted = call(door, headers=[("x-api-key", "key-birch")], top_k=1, temperature=1.5)
    assert (lifted.headers["pasa-outcome"], lifted.headers["pasa-reason"]) == ("lifted", "greedy")
    (params,) = door.engine.admitted
    assert (params.temperature, params.top_k, ticket_of(params).tenant) == (0.7, 0, "birch")


def test_a_short_step_passes_and_does_not_speak_for_the_answer_after_it(open_door):
    door, short = open_door(), {"temperature": 0, "max_tokens": 1, "watermarking": False}
    alone = call(door, **short).headers
    assert (alone["pasa-outcome"], alone["pasa-reason"], "pasa-key-id" in alone) == ("exempt", "short", False)
    assert call(door, prompts=[short, {}]).headers["pasa-outcome"] == "marked"
    assert call(door, prompts=[short, {"temperature": 0}]).status == 400


@pytest.mark.parametrize(
    ("headers", "tenant"),
    [
        ([("authorization", "bearer  key-birch")], "birch"),
        (
            [("x-tenant", "birch"), ("pasa-gateway-secret", "hush"), ("authorization", "Bearer key-acme")],
            "birch",
        ),
        ([("pasa-gateway-secret", "hush"), ("authorization", "Bearer key-acme")], "acme"),
        ([], None),
        ([("authorization", "Bearer key-other")], None),
        ([("authorization", "Bearer " + sha256("key-acme"))], None),
        ([("x-tenant", "birch"), ("authorization", "Bearer key-acme")], None),
        ([("x-tenant", "birch"), ("pasa-gateway-secret", "guess")], None),
        ([("x-tenant", "birch"), ("x-tenant", "acme"), ("pasa-gateway-secret", "hush")], None),
        ([("x-tenant", "keyless"), ("pasa-gateway-secret", "hush")], None),
    ],
)
def test_the_tenant_comes_from_the_gateway_or_the_api_key_alone(open_door, headers, tenant):
    door = open_door()
    answer = call(door, headers=headers, extra_args={"pasa": [1, None, None, "cedar", None, None]})
    assert answer.status == (200 if tenant else 403)
    assert [ticket_of(params).tenant for params in door.engine.admitted] == ([tenant] if tenant else [])


def test_the_file_of_tenants_is_followed_and_a_damaged_one_changes_nothing(open_door, tmp_path, caplog):
    door = open_door()
    for content in (TENANTS[:-9], ""):
        (tmp_path / "tenants.toml").write_text(content)
        assert (call(door).status, call(door, headers=[]).status) == (200, 403)
    assert caplog.text.count("keeps the tenants") == 2
    (tmp_path / "tenants.toml").write_text("require_tenant = false" + TENANTS)
    assert call(door, headers=[]).status == 200
    assert ticket_of(door.engine.admitted[-1]).tenant is None


@pytest.mark.parametrize("path", [CHAT, "/invocations"])
def test_text_that_passed_no_policy_is_withheld(open_door, path):
    door = open_door()
    withheld = call(door, path, prompts=[])
    assert (withheld.status, b"--logits-processors" in withheld.body) == (500, True)
    assert call(door, CHAT + "/derender", prompts=[]).status == 200
    textless = call(door, prompts=[], write=lambda _: "")
    assert (textless.status, "pasa-outcome" in textless.headers) == (200, False)


def test_an_error_that_is_no_refusal_stays_the_servers(open_door):
    with pytest.raises(ZeroDivisionError):
        call(open_door(), write=lambda _: 1 / 0)


@pytest.mark.slow
def test_receipts_show_what_a_detector_finds_across_a_rotation(open_door, profile_dir, tmp_path):
    door, old = open_door(share=1.0), Profile.load(profile_dir)
    labels = {"outcome": "marked", "tokens": "50-199", "finding": "not_found"}
    before = sample("pasa_receipts_total", **labels)
    first = call(door)
    call(door, write=lambda _: toy.plain_text(120))
    call(door, write=lambda _: toy.marked_text(old.for_marking("birch"), 120))
    call(door, write=lambda _: "No.")
    call(door, temperature=0)
    door.receipts.wait()
    call(door, "/metrics", prompts=[])
    keyring.rotate(old.keyring_path)
    new = call(door).headers["pasa-key-id"]
    call(door, "/metrics", prompts=[])

    lines = audit(door, tmp_path)
    findings = [line["answers"] and line["answers"][0]["finding"] for line in lines]
    assert findings == ["found", "not_found", "other_key", "too_short", None, "found"]
    assert [line["key_id"] for line in lines] == [old.key_id] * 4 + [None, new]
    assert (lines[0]["receipt"], lines[4]["status"]) == (first.headers["pasa-receipt"], 400)
    assert (lines[2]["tenant"], lines[2]["answers"][0]["tenant"]) == ("acme", "birch")
    assert sample("pasa_receipts_total", **labels) == before + 1
    assert [sample("pasa_active_key", key_id=each) for each in (old.key_id, new)] == [0, 1]
    assert toy.plain_text(120)[:12] not in json.dumps(lines)
    assert (tmp_path / "audit.jsonl").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [(reply, "MOST_BYTES", "too_large"), (receipts, "MOST_WAITING_BYTES", "busy")],
)
def test_past_a_limit_a_reply_is_sent_and_logged_unexamined(
    open_door, tmp_path, monkeypatch, module, limit, cause
):
    monkeypatch.setattr(module, limit, 100)
    door = open_door(share=1.0)
    before = sample("pasa_receipts_missed_total", cause=cause)
    assert call(door).body.endswith(b"[DONE]\n\n")
    assert [line["answers"] for line in audit(door, tmp_path)] == [None]
    assert sample("pasa_receipts_missed_total", cause=cause) == before + 1


@pytest.mark.slow
def test_a_failing_detector_or_log_fails_no_request_and_recovers(open_door, profile_dir, tmp_path):
    door = open_door(share=1.0, folder=tmp_path / "later")
    before = [sample("pasa_receipts_missed_total", cause=cause) for cause in ("failed", "not_logged")]
    (tmp_path / "audit.jsonl").unlink()
    (tmp_path / "audit.jsonl").mkdir()
    assert call(door).status == 200
    door.receipts.wait()
    assert [
        sample("pasa_receipts_missed_total", cause=cause) - 1 for cause in ("failed", "not_logged")
    ] == before
    (tmp_path / "audit.jsonl").rmdir()
    shutil.copytree(profile_dir, tmp_path / "later")
    door.receipts._examiner._process.kill()
    door.receipts._examiner._process.wait()
    call(door)
    assert audit(door, tmp_path)[0]["answers"][0]["finding"] == "found"


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("PASA_RECEIPT_SHARE", "1.5"),
        ("PASA_TENANTS", "/no/hush"),
        ("PASA_AUDIT_LOG", "/no/hush"),
        ("PASA_PROFILE", ""),
    ],
)
def test_a_bad_setting_stops_the_start_and_is_not_quoted(profile_dir, monkeypatch, variable, value):
    monkeypatch.setenv("PASA_PROFILE", str(profile_dir))
    monkeypatch.setenv(variable, value)
    sent = asyncio.Queue()
    asyncio.run(FrontDoor(None)({"type": "lifespan"}, lambda: asyncio.sleep(0), sent.put))
    message = sent.get_nowait()
    assert (message["type"], variable in message["message"]) == ("lifespan.startup.failed", True)
    assert not value or value not in message["message"]
