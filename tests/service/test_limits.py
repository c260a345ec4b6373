import io
import json
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest
import toy

from pasa.service import submissions
from pasa.service.messages import RawRequest, Refusal
from pasa.service.settings import Limits

pytestmark = pytest.mark.slow

BATCH = "/v1/detect/batch"
IN_HAND = 'pasa_requests_in_hand{queue="long"}'


def test_an_oversized_body_is_refused_before_it_is_sent(server):
    with server.opened(10 * 2**20 + 1) as (_, answer):
        assert " 413 " in answer


def test_a_body_of_undeclared_length_is_cut_off(server):
    response = server.post("/v1/detect", content=(b" " * 2**20 for _ in range(11)))
    assert (response.status_code, "10,485,760 bytes" in response.text) == (413, True)


def test_too_many_texts_or_characters(server):
    rows = b'{"text": "a"}\n' * 1001
    for response, limit in [
        (server.post("/v1/detect/batch", json={"items": [{"text": "a"}] * 1001}), "1,000 texts"),
        (server.post("/v1/detect/files", files={"files": ("rows.jsonl", rows)}), "1,000 texts"),
        (server.post("/v1/detect", json={"text": "a", "prompt": "b" * 2_000_000}), "2,000,000 characters"),
    ]:
        assert (response.status_code, limit in response.text) == (413, True)


def test_files_that_inflate_or_nest_too_far_are_unreadable(server):
    archive = io.BytesIO()
    with (
        zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as package,
        package.open("word/document.xml", "w") as part,
    ):
        for _ in range(210):
            part.write(b" " * 10**6)
    files = [("files", ("big.docx", archive.getvalue())), ("files", ("deep.json", b"[" * 10**6))]
    inflated, nested = server.post("/v1/detect/files", files=files).json()["results"]
    assert (inflated["verdict"], nested["verdict"]) == ("unreadable", "unreadable")
    assert "inflates" in inflated["reason"] and "nest" in nested["reason"]


def test_health_and_short_texts_are_answered_while_a_long_one_is_scored(server):
    body = json.dumps({"text": toy.plain_text(1000) * 200}).encode()
    with server.opened(len(body)) as (connection, _):
        connection.sendall(body)
        assert server.http.get("/health").status_code == 200
        assert server.post("/detect", json={"text": toy.plain_text()}).status_code == 200
        assert 'pasa_requests_in_hand{queue="long"} 1.0' in server.http.get("/metrics").text
        assert b" 200 " in connection.recv(64)


@pytest.fixture(scope="module")
def strict(serving, tmp_path_factory):
    flags = ("--rate", 0.001, "--queue", 1, "--upload-seconds", 1.5, "--header-seconds", 0.5)
    with serving(tmp_path_factory.mktemp("strict"), *flags, tokens=True) as started:
        yield started


def test_a_batch_is_paid_off_before_the_next_request(strict):
    text = {"text": "a"}
    assert strict.post("/v1/detect/batch", "ordinary", json={"items": [text] * 3}).status_code == 200
    refused = strict.post("/detect", "ordinary", json=text)
    assert refused.status_code == 429 and 2900 < int(refused.headers["retry-after"]) <= 3000


def test_batches_sent_at_once_are_charged_before_they_are_scored(start):
    server = start("--rate", 1, tokens=True)
    body = json.dumps({"items": [{"text": "a"}] * 500}).encode()
    head = f"Authorization: Bearer {server.token('ordinary')}"
    with ExitStack() as stack:
        # All are past the door before any has been counted.
        admitted = [stack.enter_context(server.opened(len(body), head, path=BATCH)) for _ in range(8)]
        assert all(" 100 " in answer for _, answer in admitted)
        for connection, _ in admitted:
            connection.sendall(body)
        statuses = Counter(connection.recv(64).split()[1] for connection, _ in admitted)
    assert statuses == {b"200": 1, b"429": 7} and server.metric("pasa_verdicts_total") == 500


def test_stalled_uploads_leave_room_for_other_tokens_and_always_for_analysts(guarded):
    with ExitStack() as stack:
        for letter, places in (("o", 8), ("p", 4), ("q", 0)):
            head = f"Authorization: Bearer {letter * 24}"
            answers = [stack.enter_context(guarded.opened(10**6, head))[1] for _ in range(16)]
            assert [answer.split()[1] for answer in answers] == ["100"] * places + ["503"] * (16 - places)
        upload = guarded.post("/v1/detect/files", "analyst", files={"files": ("a.txt", b"a")})
        assert upload.status_code == 200
    guarded.wait_for(IN_HAND, 0)


def test_a_newcomer_does_not_wait_behind_all_of_another_tokens_work(guarded):
    finished = []

    def ask(role):
        assert guarded.post("/v1/detect", role, json={"text": toy.plain_text(1000) * 40}).is_success
        finished.append(role)

    with ThreadPoolExecutor(7) as threads:
        asked = [threads.submit(ask, "ordinary") for _ in range(6)]
        while guarded.metric(IN_HAND) + len(finished) < 6 and not any(each.done() for each in asked):
            pass
        ask("analyst")
    assert sorted(finished) == ["analyst", *["ordinary"] * 6] and finished[-1] == "ordinary"


def test_the_work_of_clients_that_hung_up_is_dropped(server):
    body, judged = json.dumps({"text": toy.plain_text(1000) * 100}).encode(), "pasa_verdicts_total"
    dropped = 'pasa_requests_total{route="/v1/detect",status="499"}'
    before = server.metric(judged), server.metric(dropped)
    for _ in range(5):
        with server.opened(len(body)) as (connection, _):
            connection.sendall(body)
    server.wait_for(IN_HAND, 0)
    assert server.metric(judged) == before[0] and server.metric(dropped) > before[1]
    assert server.post("/v1/detect/files", files={"files": ("a.txt", b"a")}).status_code == 200
    assert "Traceback" not in server.log


@pytest.mark.parametrize("answered_first", [False, True])
@pytest.mark.parametrize("sent", [b"\r\n", b"POST /v1/detect HTTP/1.1\r\nHost: 127"])
def test_a_half_sent_head_is_timed_out(strict, sent, answered_first):
    with strict.connect() as connection:
        if answered_first:
            connection.sendall(b"HEAD /missing HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
            assert b" 404 " in connection.recv(4096)
        connection.sendall(sent)
        assert connection.recv(4096) == b""


def test_an_endless_head_is_cut_off(server):
    with server.connect() as connection, suppress(ConnectionError):
        connection.sendall(b"GET /health HTTP/1.1\r\nHost: 127.0.0.1\r\nA: " + b"a" * 2**21 + b"\r\n\r\n")
        assert connection.recv(4096) == b""
    assert server.http.get("/health", headers={"A": "a" * 30_000}).status_code == 200


@pytest.mark.parametrize(("kind", "limit"), [("batch", "1,000 texts"), ("text", "50,000 JSON")])
def test_a_body_of_countless_values_is_refused_without_being_parsed(kind, limit, monkeypatch):
    monkeypatch.delattr(submissions, "_parse")
    with pytest.raises(Refusal, match=limit):
        submissions.submission(RawRequest(kind, b'{"items": [' + b"{}," * 800_000 + b"{}]}", True), Limits())


def test_commas_and_quotes_inside_a_text_are_not_counted_as_values():
    body = json.dumps({"text": '\\", ' * 100_000}).encode()
    assert len(submissions.submission(RawRequest("text", body, True), Limits()).documents) == 1


def test_a_full_queue_and_a_slow_body(strict):
    server, text = strict, {"text": "a"}
    with server.opened(20, f"Authorization: Bearer {server.token('analyst')}") as (connection, answer):
        assert " 100 " in answer
        refused = server.post("/detect", "analyst", json=text)
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert b" 408 " in connection.recv(64)
    assert server.post("/detect", "analyst", json=text).status_code == 200


def test_a_worker_past_its_memory_is_stopped_and_replaced(start):
    server = start("--max-memory", 8)
    refused = server.post("/v1/detect", json={"text": toy.plain_text(1000) * 300})
    assert (refused.status_code, "8 MiB" in refused.text) == (413, True)
    assert server.post("/v1/detect/files", files={"files": ("a.txt", b"a")}).status_code == 200


def test_a_worker_past_its_time_is_stopped_and_none_outlives_the_server(start):
    server = start("--max-seconds", 0.01)
    refused = server.post("/v1/detect", json={"text": toy.plain_text(1000) * 300})
    assert (refused.status_code, "0.01 s" in refused.text) == (413, True)
    children = psutil.Process(server.process.pid).children()
    server.process.terminate()
    server.process.wait()
    _, left = psutil.wait_procs(children, timeout=2)
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    assert "Traceback" not in server.log
