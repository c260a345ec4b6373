import io
import json
import zipfile

import psutil
import toy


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


def test_rate_and_queue(start):
    server = start("--rate", 0.001, "--queue", 1, "--upload-seconds", 1.5, tokens=True)
    text = {"text": "a"}
    assert server.post("/v1/detect/batch", "ordinary", json={"items": [text] * 3}).status_code == 200
    refused = server.post("/detect", "ordinary", json=text)
    assert refused.status_code == 429 and 2900 < int(refused.headers["retry-after"]) <= 3000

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
