"""`pasa selftest`, against a local stand-in for a server. The real servers have tests of their own."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import toy
from engines.support import fix_key

from pasa import Profile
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
        text = self.server.texts.pop(0)
        pieces = [text[:33], text[33:]] if body["stream"] else [text]
        holder = "delta" if body["stream"] else "message"
        choices = [{"text": piece} if "prompt" in body else {holder: {"content": piece}} for piece in pieces]
        replies = [json.dumps({"choices": [choice]}) for choice in choices]
        events = ": ping\r\n\r\n" + "".join(f"data: {reply}\r\n\r\n" for reply in [*replies, "[DONE]"])
        return self.send(200, events if body["stream"] else replies[0])

    def send(self, status, text):
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.texts, server.seen = None, [], []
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


@pytest.mark.parametrize(
    ("answers", "status", "message"),
    [
        ("mmmm", 0, "PASS: 4 of 4"),
        ("msmm", 0, "PASS: 3 of 4"),
        ("pppp", 1, "the mark is off"),
        ("mpmp", 1, "every replica"),
        ("ssss", 1, "too little evidence"),
    ],
)
def test_the_verdict(selftest, server, fixed, answers, status, message):
    kinds = {
        "m": lambda seed: toy.marked_text(fixed, 120, seed),
        "p": lambda seed: toy.plain_text(120, seed),
        "s": lambda seed: "No.",
    }
    server.texts = [kinds[kind](seed) for seed, kind in enumerate(answers)]
    found, output, _ = selftest()
    assert (found, message in output) == (status, True), output
    assert [body["stream"] for _, _, body in server.seen] == [False, True] * 2


def test_raw_prompts_an_api_key_and_a_retired_key(selftest, server, fixed, pasa, profile_dir, monkeypatch):
    monkeypatch.setenv(endpoint.KEY_VARIABLE, "token\n")
    server.texts = [toy.marked_text(fixed, 120, seed) for seed in range(2)]
    pasa("keys", "rotate", "--profile", profile_dir)
    status, _, errors = selftest("--raw", "--count", 2, "--model", "mine")
    assert (status, f"marks with key {fixed.key.id}: restart" in errors) == (0, True)
    assert {(path, key, body["model"]) for path, key, body in server.seen} == {
        ("/v1/completions", "Bearer token", "mine")
    }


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
