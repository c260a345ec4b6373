import hashlib
import io
import json
import zipfile

import pyarrow.parquet
import pytest
import toy

from pasa import Detector


def test_a_text_gets_the_detectors_own_result_signed(server):
    text = f"{toy.plain_text(300)} {toy.marked_text(server.profile)}"
    response = server.post("/v1/detect", json={"id": "essay", "text": text})
    [record] = server.verify(response.content)
    expected = Detector(server.profile, fast=True).detect(text).to_dict()
    assert record == response.json()
    assert (record["id"], record["verdict"], record["spans"]) == ("essay", "marked", expected["spans"])
    assert record["log10_p"] == pytest.approx(expected["log10_p"])
    assert record["text_sha256"] == hashlib.sha256(text.encode()).hexdigest()
    assert (record["profile_digest"], record["key_id"]) == (server.profile.digest, server.profile.key.id)
    assert response.headers["cache-control"] == "no-store"


def test_a_batch_keeps_its_order_and_counts_only_scored_texts_for_false_alarms(server):
    texts = [toy.plain_text(), "", toy.marked_text(server.profile)]
    response = server.post("/v1/detect/batch", json={"items": [{"text": text} for text in texts]})
    verdicts = [(record["id"], record["verdict"]) for record in server.verify(response.content)]
    assert verdicts == [(1, "not_found"), (2, "too_little_text"), (3, "marked")]
    assert response.json()["expected_false_alarms"] == 2e-4


def test_files_are_read_and_a_broken_one_does_not_stop_the_rest(server):
    marked = toy.marked_text(server.profile)
    files = {
        "broken.pdf": b"%PDF-1.7 and no more",
        "résumé.txt": marked.encode("utf-16"),
        "rows.csv": f"id,one,two\na,{marked},{toy.plain_text()}\nb,{toy.plain_text()},{marked}\n".encode(),
    }
    response = server.post("/v1/detect/files?text_column=two", files=[("files", f) for f in files.items()])
    records = server.verify(response.content)
    assert [record["verdict"] for record in records] == ["unreadable", "marked", "not_found", "marked"]
    assert records[1]["source"] == "résumé.txt"
    assert records[1]["file_sha256"] == hashlib.sha256(files["résumé.txt"]).hexdigest()


def test_the_vllm_shape(server):
    marked = server.post("/detect", json={"text": toy.marked_text(server.profile), "other": 1}).json()
    assert list(marked) == ["score", "p_value", "num_scored_tokens", "is_watermarked"]
    assert marked["is_watermarked"] and marked["num_scored_tokens"] >= 200
    assert marked["p_value"] == pytest.approx(10 ** -marked["score"], rel=1e-6, abs=0)
    assert not server.post("/detect", json={"text": toy.plain_text()}).json()["is_watermarked"]
    assert list(server.post("/detect", json={"text": ""}).json().values()) == [0, 1, 0, False]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it(server, encoding):
    body = json.dumps({"text": toy.marked_text(server.profile)}).encode(encoding)
    assert server.post("/v1/detect", content=body).json()["verdict"] == "marked"


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("/v1/detect", b"", "Invalid JSON"),
        ("/v1/detect", b'{"text": 5}', "body.text"),
        ("/v1/detect", b'{"text": "a", "promt": "b"}', "body.promt"),
        ("/v1/detect", b'{"text": "caf\xe9"}', "not UTF-8"),
        ("/v1/detect", b'{"text": "\\ud800"}', "Invalid JSON"),
        ("/v1/detect?format=pdf", b'{"text": "a"}', "format"),
        ("/v1/detect/batch", b'{"items": [{"text": "a"}, {}]}', "body.items.1.text"),
        pytest.param("/detect", b'{"text": "a", "x": ' + b"[" * 10**6, "recursion limit", id="nested"),
    ],
)
def test_a_malformed_request_is_told_the_cause(server, path, body, cause):
    response = server.post(path, content=body)
    assert response.status_code == 422
    assert cause in response.json()["detail"]


def test_a_form_that_is_cut_short_loses_no_file_in_silence(server):
    part = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.txt"\r\n\r\nwords\r\n'
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    assert server.http.post("/v1/detect/files", content=part * 2, headers=headers).status_code == 422
    whole = server.http.post("/v1/detect/files", content=part * 2 + b"--b--\r\n", headers=headers)
    assert len(whole.json()["results"]) == 2
    assert server.post("/v1/detect/files", json={"text": "a"}).status_code == 415


def test_metrics_count_answers_and_verdicts(server):
    from prometheus_client.parser import text_string_to_metric_families

    def counts():
        families = text_string_to_metric_families(server.http.get("/metrics").text)
        found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
        names = [("pasa_requests_total", "/detect", "200"), ("pasa_verdicts_total", "marked")]
        return [found.get(name, 0) for name in names]

    before = counts()
    server.post("/detect", json={"text": toy.marked_text(server.profile)})
    assert counts() == [count + 1 for count in before]


def test_submitted_text_is_neither_logged_nor_kept(server):
    secret = "xylophonist"
    server.post(f"/v1/detect?{secret}", json={"id": secret, "text": secret})
    server.post("/v1/detect", content=secret)
    server.post(f"/{secret}")
    server.post(
        "/v1/detect/files", files={"files": (f"{secret}.docx", b"PK\3\4" + secret.encode() * 200_000)}
    )
    assert secret not in server.http.get("/metrics").text
    assert not [p for p in server.folder.rglob("*") if p.is_file() and secret.encode() in p.read_bytes()]
    assert not list((server.folder / "tmp").iterdir())


def test_exclusions_on_every_route(server):
    question = toy.marked_text(server.profile, 60)
    answer = f"{question}. {toy.plain_text(80)}"
    upload = ("files", ("a.txt", answer.encode()))
    shared = server.post("/v1/detect/batch", json={"items": [{"text": answer}] * 3}).json()["results"]
    assert [record["spans"][0]["shared_with"] for record in shared] == [2] * 3
    for path, options in [
        ("/v1/detect", {"json": {"text": answer, "exclude": [question]}}),
        ("/v1/detect/batch", {"json": {"items": [{"text": answer}], "exclude": [question]}}),
        ("/v1/detect/files", {"files": [upload, ("exclude", ("q.txt", question.encode("utf-16")))]}),
        ("/v1/detect/files", {"files": [upload], "data": {"exclude": question}}),
    ]:
        [record] = server.verify(server.post(f"{path}?case=17", **options).content)
        assert (record["verdict"], record["case"]) == ("not_found", "17")
        assert record["exclude_sha256"] == [hashlib.sha256(question.encode()).hexdigest()]
    broken = server.post("/v1/detect/files", files=[upload, ("exclude", ("q.pdf", b"%PDF-1.7"))])
    assert broken.status_code == 422 and "q.pdf cannot be read" in broken.text


def test_columns_are_chosen_named_and_grouped_as_on_the_command_line(server):
    words = toy.marked_text(server.profile, 120).split()
    rows = "".join(f"r{n},ann,{' '.join(words[n : n + 12])},b,c\n" for n in range(0, 120, 12))
    files = {"files": ("a.csv", f"ref,who,one,two,three\n{rows}".encode())}

    def ask(query):
        return server.post(f"/v1/detect/files?{query}", files=files).json()["results"]

    first, second, *_ = ask("text_column=one&text_column=two&id_column=ref")
    assert (first["id"], first["part"], second["part"]) == ("r0", "column 'one'", "column 'two'")
    [group] = ask("text_column=one&group_by=who")
    assert (first["verdict"], group["verdict"], len(group["pieces"])) == ("too_little_text", "marked", 10)
    assert "--" not in ask("text_column=none")[0]["reason"]


def test_the_members_of_an_archive_and_the_rows_of_a_parquet_file(server):
    marked, table, archive = toy.marked_text(server.profile), io.BytesIO(), io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"text": [toy.plain_text(), marked]}), table)
    with zipfile.ZipFile(archive, "w") as package:
        package.writestr("ann/essay.txt", marked)
        package.writestr("rows.parquet", table.getvalue())
    response = server.post("/v1/detect/files", files={"files": ("class.zip", archive.getvalue())})
    essay, *rows = server.verify(response.content)
    assert [record["verdict"] for record in (essay, *rows)] == ["marked", "not_found", "marked"]
    assert (essay["source"], essay["member_sha256"]) == ("class.zip/ann/essay.txt", essay["text_sha256"])
    assert essay["file_sha256"] == hashlib.sha256(archive.getvalue()).hexdigest()


def test_a_file_past_a_limit_is_named_and_the_others_are_checked(server):
    small = toy.marked_text(server.profile).encode()
    files = [("a.txt", small), ("big.jsonl", b'{"text": "a"}\n' * 1001), ("c.txt", small)]
    results = server.post("/v1/detect/files", files=[("files", file) for file in files]).json()["results"]
    assert [record["verdict"] for record in results] == ["marked", "unreadable", "marked"]
    assert results[1]["source"] == "big.jsonl" and "1,000 texts" in results[1]["reason"]
