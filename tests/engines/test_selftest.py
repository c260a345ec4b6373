"""`pasa selftest`, against a local stand-in for a server. The real servers have tests of their own."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice

import pytest
import toy
from engines.support import fix_key

from pasa import Detector, Profile
from pasa.errors import UsageError
from pasa.selftest import endpoint
from pasa.selftest.endpoint import api_root


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send(*(self.server.reply or (200, json.dumps({"data": [{"id": "toy"}]}))))

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.seen.append((self.path, self.headers["Authorization"], body))
        if self.server.reply:
            return self.send(*self.server.reply)
        if self.server.newer and "max_tokens" in body:
            return self.send(400, "use max_completion_tokens")
        special = {0: self.server.greedy, None: self.server.defaults}
        text = (
            special[body.get("temperature")]
            if body.get("temperature") in special
            else self.server.texts.pop(0)
        )
        if text is None:
            return self.send(400, "greedy decoding cannot carry a mark")
        pieces = [text[:33], text[33:]] if body["stream"] else [text]
        holder = "delta" if body["stream"] else "message"
        choices = [{"text": piece} if "prompt" in body else {holder: {"content": piece}} for piece in pieces]
        replies = [json.dumps({"choices": [choice]}) for choice in choices]
        events = ": ping\r\n\r\n" + "".join(f"data: {reply}\r\n\r\n" for reply in [*replies, "[DONE]"])
        return self.send(200, events if body["stream"] else replies[0])

    def send(self, status, text):
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        for name, value in self.server.receipt.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.texts, server.seen = None, [], []
        server.greedy, server.defaults, server.receipt, server.newer = None, "Hello.", {}, False
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def fixed(profile_dir):
    return Profile.load(fix_key(profile_dir))


@pytest.fixture
def selftest(pasa, server, fixed, profile_dir):
    url = f"http://127.0.0.1:{server.server_port}"
    return lambda *extra: pasa("selftest", "--profile", profile_dir, "--url", url, "--fast", *extra)


def faint_texts(profile):
    """Marked, but none strongly enough to prove it."""
    detector = Detector(profile, fast=True)
    texts = (f"{toy.marked_text(profile, 10, n)} {toy.plain_text(40, n)}" for n in range(400))
    return list(islice((text for text in texts if 1e-4 < (detector.detect(text).p_value or 1) < 0.03), 4))


@pytest.mark.parametrize(
    ("answers", "status", "message"),
    [
        ("mmmm", 0, "PASS: 4 of 4"),
        ("msmm", 0, "PASS: 3 of 4"),
        ("pppp", 1, "the mark is off"),
        ("mpmp", 1, "every replica"),
        ("ssss", 1, "too little evidence"),
        ("wwww", 1, "on but weak"),
        ("tttt", 1, "only the reasoning"),
        ("TTTT", 0, "PASS: 4 of 4"),
    ],
)
def test_the_verdict(selftest, server, fixed, answers, status, message):
    weak = faint_texts(fixed) if "w" in answers else []
    kinds = {
        "m": lambda seed: toy.marked_text(fixed, 120, seed),
        "p": lambda seed: toy.plain_text(120, seed),
        "s": lambda seed: "No.",
        "w": lambda seed: weak[seed],
        "t": lambda seed: f"<think>{kinds['m'](seed)}</think>No.",
        "T": lambda seed: f"{kinds['p'](seed)}</think>{kinds['m'](seed)}",
    }
    server.texts = [kinds[kind](seed) for seed, kind in enumerate(answers)]
    found, output, _ = selftest()
    assert (found, message in output) == (status, True), output
    assert [body["stream"] for _, _, body in server.seen] == [False, True, False, True, False, False]


def test_raw_prompts_an_api_key_and_a_retired_key(selftest, server, fixed, pasa, profile_dir, monkeypatch):
    monkeypatch.setenv(endpoint.KEY_VARIABLE, "token\n")
    server.texts = [toy.marked_text(fixed, 120, seed) for seed in range(2)]
    pasa("keys", "rotate", "--profile", profile_dir)
    status, _, errors = selftest("--raw", "--count", 2, "--model", "mine")
    assert (status, f"marks with key {fixed.key.id}: restart" in errors) == (0, True)
    assert {(path, key, body["model"]) for path, key, body in server.seen} == {
        ("/v1/completions", "Bearer token", "mine")
    }


def test_the_active_key_and_a_tenant_can_be_demanded(selftest, server, fixed, pasa, profile_dir):
    pasa("tenants", "add", "acme", "birch", "--profile", profile_dir)
    server.texts = [toy.marked_text(Profile.load(profile_dir).for_marking("acme"), 120)] * 3
    assert selftest("--count", 1, "--require-active-key", "--tenant", "acme")[0] == 0
    assert selftest("--count", 1, "--tenant", "birch")[0] == 1
    pasa("keys", "rotate", "--profile", profile_dir)
    status, output, _ = selftest("--count", 1, "--require-active-key")
    assert (status, f"marks with key {fixed.key_id}" in output) == (1, True)


@pytest.mark.parametrize(
    ("greedy", "defaults", "receipt", "status", "message"),
    [
        (None, None, {}, 1, "defaults is refused (greedy decoding"),
        (1, 1, {}, 1, "defaults are greedy"),
        (1, 2, {"Pasa-Outcome": "exempt"}, 1, "defaults are greedy"),
        (1, 2, {}, 0, "Greedy requests pass unmarked"),
        (None, 2, {}, 0, "No mark showed under the server's defaults"),
    ],
)
def test_a_greedy_request_and_the_defaults(
    selftest, server, fixed, greedy, defaults, receipt, status, message
):
    server.texts, server.receipt = [toy.marked_text(fixed, 120)], receipt
    server.greedy, server.defaults = (seed and toy.plain_text(120, seed) for seed in (greedy, defaults))
    found, output, errors = selftest("--count", 1)
    assert (found, message in output + errors) == (status, True), output + errors


def test_json_for_several_urls_of_which_one_fails(selftest, server, fixed):
    server.texts, server.newer = [toy.marked_text(fixed, 120), toy.plain_text(120), None], True
    more = [f"http://127.0.0.1:{server.server_port}/{name}/v1" for name in ("plain", "broken")]
    status, output, errors = selftest("--count", 1, "--format", "json", "--url", *more)
    report = json.loads(output)
    assert (status, report["status"], report["active_key_id"], errors.count("\n")) == (2, 2, fixed.key_id, 1)
    assert [(each["status"], each["mark"]) for each in report["urls"]] == [(0, "on"), (1, "none"), (2, None)]
    story, greedy, _ = report["urls"][0]["requests"]
    assert (story["visible"]["verdict"], greedy["kind"], greedy["visible"]) == ("marked", "greedy", None)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((401, ""), "valid API key"),
        ((302, ""), "redirects are not followed"),
        ((500, "bad\n\x1b[2Jtoken"), "status 500: bad [2J..."),
        ((200, "<html>"), "does not answer as the OpenAI API"),
        ((200, "[" * 5000), "does not answer as the OpenAI API"),
        ((200, '{"choices": [{"text": 3}]}'), "does not answer as the OpenAI API"),
        ((200, '{"error": {"message": "greedy"}}'), "greedy"),
        ((200, " " * 10_001), "sent more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_gets_one_line(selftest, server, monkeypatch, reply, message):
    monkeypatch.setenv(endpoint.KEY_VARIABLE, "token")
    monkeypatch.setattr(endpoint, "MOST_BYTES", 10_000)
    server.reply = reply
    status, output, errors = selftest("--model", "toy")
    assert (status, output, errors.count("\n"), len(server.seen)) == (2, "", 1, 1)
    assert message in errors


def test_a_silent_server_and_bad_options(selftest, server):
    server.shutdown()
    assert "no answer from" in selftest("--timeout", 0.1)[2]
    assert "--count must be from 1" in selftest("--count", 0)[2]
    assert "--temperature must be" in selftest("--temperature", "nan")[2]


def test_urls():
    for tail in ("", "/", "/v1/", "/v1/chat/completions", "/v1/completions"):
        assert api_root("http://host:8000" + tail) == "http://host:8000/v1"
    assert api_root("https://host/team/v2") == "https://host/team/v2"
    for url in (
        "host:8000",
        "file:///x",
        "http://",
        "http://host:port",
        "http://me:secret@host",
        "http://[x",
    ):
        with pytest.raises(UsageError, match="in the form"):
            api_root(url)
