"""Two real `vllm serve` replicas with the front door, behind one nginx, on a tiny model of toy words."""

import hashlib
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError

import pytest
import toy
from engines.support import need, serving

from pasa import Detector
from pasa.engines import replies
from pasa.profiles import keyring

pytestmark = pytest.mark.heavy
TENANTS = ("acme", "birch", "cedar")
TOKENS = 100
MESSAGES = [{"role": "user", "content": "baca"}]
ROUTES = {
    "/v1/completions": {"prompt": "baca", "max_tokens": TOKENS},
    "/v1/chat/completions": {"messages": MESSAGES, "max_tokens": TOKENS},
    "/v1/responses": {"input": "baca", "max_output_tokens": TOKENS},
    "/v1/messages": {"messages": MESSAGES, "max_tokens": TOKENS},
}
NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  map $http_authorization $tenant {{ "Bearer key-birch" birch; "Bearer key-cedar" cedar; }}
  upstream replicas {{ {servers} }}
  server {{
    listen 127.0.0.1:{port};
    location / {{
      proxy_pass http://replicas;
      proxy_buffering off;
      proxy_next_upstream off;
      proxy_read_timeout 600;
      proxy_set_header X-Tenant $tenant;
      proxy_set_header Pasa-Gateway-Secret gateway-secret;
    }}
  }}
}}
"""


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


def save_model(folder):
    """Random weights, but for one coordinate that rules out every token that is not a whole word."""
    import torch
    from transformers import LlamaConfig, LlamaForCausalLM, PreTrainedTokenizerFast

    tokenizer = PreTrainedTokenizerFast(tokenizer_object=toy.tokenizer(), eos_token=toy.END)
    tokenizer.chat_template = "{% for message in messages %}{{ message.content }}{% endfor %}"
    sizes = {"hidden_size": 64, "intermediate_size": 64, "num_hidden_layers": 1, "num_attention_heads": 2}
    torch.manual_seed(0)
    config = LlamaConfig(
        vocab_size=len(tokenizer), **sizes, initializer_range=0.15, bos_token_id=0, eos_token_id=0
    )
    model = LlamaForCausalLM(config)
    with torch.no_grad():
        model.model.embed_tokens.weight[:, 0] = 10
        model.lm_head.weight[:, 0] = -20
        model.lm_head.weight[toy.word_ids().tolist(), 0] = 0
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)


def replica(folder, name):
    """The model's own default is greedy."""
    (folder / name).mkdir()
    options = "--enforce-eager --dtype float32 --max-model-len 160 --max-num-seqs 8 --served-model-name tiny"
    options += " --logits-processors pasa.engines.vllm:Watermark --middleware pasa.gateway.FrontDoor"
    options += ' --override-generation-config {"temperature":0}'
    return serving(
        [Path(sys.executable).with_name("vllm"), "serve", folder / "model", *options.split()],
        folder / name,
        PASA_PROFILE=str(folder / "profile"),
        PASA_TENANTS=str(folder / "tenants.toml"),
        PASA_AUDIT_LOG=str(folder / name / "audit.jsonl"),
        VLLM_CPU_OMP_THREADS_BIND="nobind",
        VLLM_ENABLE_RESPONSES_API_STORE="1",
        OMP_NUM_THREADS="1",
    )


@contextmanager
def proxy(folder, servers):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    upstream = " ".join(f"server {server.url.removeprefix('http://')};" for server in servers)
    (folder / "nginx.conf").write_text(NGINX.format(port=port, servers=upstream))
    with subprocess.Popen(["nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            until(lambda: (folder / "nginx.pid").exists())
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """acme is known by its API key, and is refused when greedy. The others are named by nginx."""
    need("vllm")
    if not shutil.which("nginx"):
        pytest.skip("needs nginx")
    folder = tmp_path_factory.mktemp("site")
    save_model(folder / "model")
    profile = toy.make_profile(folder / "profile")
    keyring.edit(profile.keyring_path, lambda ring: ring.with_tenants(TENANTS))
    (folder / "tenants.toml").write_text(
        f'header = "X-Tenant"\nheader_secret_sha256 = "{sha256("gateway-secret")}"\n'
        f'[tenants.acme]\napi_keys_sha256 = ["{sha256("key-acme")}"]\n'
        "[tenants.birch]\nlift_to = 0.7\n[tenants.cedar]\ncount_only = true\n"
    )
    with ExitStack() as stack:
        servers = [stack.enter_context(replica(folder, name)) for name in ("one", "two")]
        url = stack.enter_context(proxy(folder, servers))
        yield SimpleNamespace(url=url, servers=servers, profile=folder / "profile")


def until(condition):
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return value


def post(url, route, tenant, headers=(), **body):
    content = json.dumps({"model": "tiny", **ROUTES.get(route, {}), **body}).encode()
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer key-{tenant}", **dict(headers)}
    try:
        response = urllib.request.urlopen(urllib.request.Request(url + route, content, headers), timeout=600)
    except HTTPError as error:
        response = error
    with response:
        events = replies.parse(response.read())
    return SimpleNamespace(
        status=response.status,
        headers=response.headers,
        receipt=(response.headers["Pasa-Outcome"], response.headers["Pasa-Reason"]),
        body=events[0],
        texts=[answer.visible for answer in replies.answers(events)],
    )


def audited(site, receipts):
    """The lines of each replica's log for these receipts, once all are written."""

    def read():
        logs = [(server.log.parent / "audit.jsonl").read_text().split("\n")[:-1] for server in site.servers]
        lines = [[line for line in map(json.loads, log) if line["receipt"] in receipts] for log in logs]
        return sum(map(len, lines)) == len(receipts) and lines

    return until(read)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("route", ROUTES)
def test_each_route_refuses_in_its_own_shape_and_lifts_repeatably(site, route, stream):
    refused = post(site.url, route, "acme", stream=stream)
    assert (refused.status, refused.receipt) == (400, ("refused", "greedy"))
    assert refused.body["error"]["type"] == "invalid_request_error"
    assert refused.body.get("type") == ("error" if route == "/v1/messages" else None)

    first, second = (post(site.url, route, "birch", stream=stream) for _ in site.servers)
    assert (first.status, first.receipt, first.texts) == (200, ("lifted", "greedy"), second.texts)
    result = Detector(site.profile, fast=True).detect(first.texts[0])
    assert (result.tenant, result.key_id) == ("birch", first.headers["Pasa-Key-Id"])


def test_requests_for_little_or_no_text_pass(site):
    scoring = {"query": "baca", "items": [" bacer"], "label_token_ids": [300, 301]}
    for reply in (
        post(site.url, "/generative_scoring", "acme", **scoring),
        post(site.url, "/v1/completions", "acme", echo=True, max_tokens=0),
        post(site.url, "/v1/chat/completions", "acme", max_tokens=3, stream=True),
    ):
        assert (reply.status, reply.receipt) == (200, ("exempt", "short"))
    beam = post(site.url, "/v1/completions", "birch", use_beam_search=True, n=2, max_tokens=3)
    assert (beam.status, beam.receipt) == (400, ("refused", "beam"))


def test_batches_background_requests_and_counting_only(site):
    batch = post(site.url, "/v1/completions", "birch", prompt=["baca", "bacer", "baca"])
    assert batch.texts[0] == batch.texts[2] != batch.texts[1]
    assert post(site.url, "/v1/responses", "acme", background=True).status == 400
    assert post(site.url, "/v1/responses", "birch", background=True).receipt == ("lifted", "greedy")
    counted = post(site.url, "/v1/completions", "cedar")
    assert (counted.status, counted.receipt) == (200, ("would_refuse", "greedy"))
    (line,) = sum(audited(site, {counted.headers["Pasa-Receipt"]}), [])
    assert line["tenant"] == "cedar"
    assert line["answers"][0]["finding"] in ("not_found", "weak")


def test_a_caller_cannot_choose_its_tenant(site):
    claim = {"X-Tenant": "birch"}
    forged = {"vllm_xargs": {"pasa": [1, "", "", "birch", 1, ""]}, "user": "birch", "temperature": 1}
    reply = post(site.url, "/v1/completions", "acme", claim, **forged)
    assert Detector(site.profile, fast=True).detect(reply.texts[0]).tenant == "acme"
    assert post(site.servers[0].url, "/v1/completions", "acme", claim, temperature=1).status == 403
    assert post(site.url, "/v1/messages", "nobody", temperature=1, stream=True).status == 403


def test_selftest_on_both_replicas(site, pasa, monkeypatch):
    command = ("selftest", "--profile", site.profile, "--fast", "--max-tokens", 110, "--require-active-key")
    monkeypatch.setenv("PASA_ENDPOINT_KEY", "key-birch")
    status, output, errors = pasa(*command, "--url", site.url, "--tenant", "birch")
    assert (status, errors) == (0, ""), output
    monkeypatch.setenv("PASA_ENDPOINT_KEY", "key-acme")
    status, output, _ = pasa(*command, "--format", "json", "--url", *(each.url for each in site.servers))
    reports = json.loads(output)["urls"]
    assert (status, [report["mark"] for report in reports]) == (1, ["on", "on"])
    assert all("defaults is refused" in report["summary"] for report in reports)


def test_rotation_under_load(site, pasa):
    """Eight clients never pause, while a key is staged, a third of the way in, and then made active."""
    requests, done, rotating = 240, [], threading.Lock()
    keys = [Detector(site.profile, fast=True).profiles[0].key_id]

    def ask(number):
        tenant, route = TENANTS[number % 3], list(ROUTES)[number % 4]
        done.append((tenant, post(site.url, route, tenant, temperature=1, stream=number % 5 < 2)))
        with rotating:
            if len(done) >= requests // 3 and len(keys) == 1:
                keys.append(pasa("keys", "stage", "--profile", site.profile)[1].strip())
            elif len(done) >= requests // 2 and len(keys) == 2:
                keys.append(pasa("keys", "activate", keys[1], "--profile", site.profile)[0])

    with ThreadPoolExecutor(8) as clients:
        list(clients.map(ask, range(requests)))
    old, new, activation = keys
    assert (activation, Counter(reply.status for _, reply in done)) == (0, {200: requests})
    results = Detector(site.profile, fast=True).detect_many(reply.texts[0] for _, reply in done)
    promised = [(tenant, reply.headers["Pasa-Key-Id"]) for tenant, reply in done]
    assert [(result.tenant, result.key_id) for result in results] == promised
    assert (promised[0][1], promised[-1][1]) == (old, new)

    for server, lines in zip(
        site.servers, audited(site, {r.headers["Pasa-Receipt"] for _, r in done}), strict=True
    ):
        assert {(line["key_id"], line["tenant"]) for line in lines} == {
            (k, t) for k in (old, new) for t in TENANTS
        }
        assert {line["answers"][0]["finding"] for line in lines} == {"found"}
        page = server.get("/metrics")
        assert f'pasa_active_key{{key_id="{new}"}} 1.0' in page
        assert 'pasa_receipts_total{finding="found",outcome="marked",tokens="50-199"} 0.0' not in page
        assert 'pasa_receipts_total{finding="found",outcome="marked",tokens="50-199"}' in page
        assert server.counted() == server.counted("unscreened") == 0
    print(Counter(promised))
