import json

import pytest
import toy

from pasa import Detector
from pasa.errors import UsageError
from pasa.service.access import RateLimit, read_tokens
from pasa.service.messages import Options, RawRequest, Refusal
from pasa.service.scoring import Scorer
from pasa.service.settings import Settings

SCORES = {"p_value", "log10_p", "tokens", "match", "spans", "hits", "detail", "disguises", "marked_share"}


@pytest.mark.parametrize("path", ["/detect", "/v1/detect", "/v1/detect/batch", "/v1/detect/files"])
@pytest.mark.parametrize("role", [None, "x" * 24])
def test_detection_needs_a_token(guarded, path, role):
    response = guarded.post(path, role, json={"text": "a"})
    assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")


def test_health_is_open_and_metrics_are_not(guarded):
    assert guarded.http.get("/health").json()["status"] == "ok"
    assert guarded.http.get("/metrics").status_code == 401
    statuses = {"ordinary": 403, "analyst": 200, "monitor": 200}
    for role, status in statuses.items():
        assert guarded.http.get("/metrics", headers=guarded.bearer(role)).status_code == status
    assert guarded.post("/v1/detect", "monitor", json={"text": "a"}).status_code == 403


@pytest.mark.parametrize("form", ["json", "html"])
@pytest.mark.parametrize("role", ["ordinary", "analyst"])
def test_only_analysts_see_scores_on_any_route(guarded, role, form):
    text = toy.marked_text(guarded.profile)
    requests = {
        "/v1/detect": {"json": {"text": text}},
        "/v1/detect/batch": {"json": {"items": [{"text": text}] * 2}},
        "/v1/detect/files": {"files": {"files": ("a.txt", text.encode())}},
    }
    for path, options in requests.items():
        response = guarded.post(f"{path}?format={form}", role, **options)
        record = guarded.verify(response.content)[0]
        assert (record["verdict"], record["key_id"]) == ("marked", guarded.profile.key.id)
        assert bool(SCORES & set(record)) == (role == "analyst")
        for sign in ("<mark ", "<svg", "<dt>p-value"):
            assert (sign in response.text) == (role == "analyst" and form == "html")
        assert ("are withheld" in response.text) == (role == "ordinary" and form == "html")


@pytest.mark.parametrize("analyst", [False, True])
def test_no_passage_is_located_for_an_ordinary_token(profile, profile_dir, monkeypatch, analyst):
    """The time that it takes would give the strength of the mark away."""
    scorer, seen = Scorer(Settings((profile_dir,), fast=True), print), []
    detect_many = Detector.detect_many

    def spy(detector, texts, **options):
        seen.extend(results := detect_many(detector, texts, **options))
        return results

    monkeypatch.setattr(Detector, "detect_many", spy)
    body = json.dumps({"text": toy.marked_text(profile)}).encode()
    scorer.answer(RawRequest("text", body, analyst, options=Options(html=True)))
    assert [(each.marked, bool(each.spans), bool(each.detail)) for each in seen] == [(True, analyst, analyst)]


def test_an_ordinary_token_learns_nothing_of_how_close_a_text_came(guarded):
    record = guarded.post("/v1/detect", "ordinary", json={"text": toy.plain_text()}).json()
    assert (record["verdict"], record["profile"], record["key_id"]) == ("not_found", None, None)
    assert record["tried"][0]["digest"] == guarded.profile.digest
    answer = guarded.post("/detect", "ordinary", json={"text": toy.marked_text(guarded.profile)}).json()
    assert list(answer.values()) == [None, None, None, True]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Origin": "https://example.org"},
        {"X-Forwarded-For": "192.0.2.1"},
        {"X-Forwarded-Proto": "https"},
        {"X-Real-IP": "192.0.2.1"},
        {"Via": "1.1 proxy"},
    ],
)
def test_without_tokens_a_relayed_request_is_refused(server, headers):
    assert server.http.post("/detect", json={"text": "a"}, headers=headers).status_code == 403


def test_a_rate_limit_refills_and_a_batch_is_paid_for():
    now = [0.0]
    rate_limit = RateLimit(2, lambda: now[0])
    rate_limit.admit()
    rate_limit.admit_rest(28)
    with pytest.raises(Refusal):
        rate_limit.admit_rest(1)
    with pytest.raises(Refusal) as refusal:
        rate_limit.admit()
    assert (refusal.value.status, refusal.value.retry_after) == (429, 5)
    now[0] = 5
    rate_limit.admit()
    now[0] = 10_000
    for _ in range(20):
        rate_limit.admit()
    with pytest.raises(Refusal):
        rate_limit.admit()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_as_people_save_it(tmp_path, encoding):
    content = f"# staff\r\n\r\nAnalyst\t{'a' * 20}  # café\r\nordinary {'b' * 20}"
    (tmp_path / "tokens").write_bytes(content.encode(encoding))
    assert list(read_tokens(tmp_path / "tokens").values()) == ["analyst", "ordinary"]


@pytest.mark.parametrize("content", ["", "analyst zzz", f"admin {'z' * 20}", "analyst {0}\nordinary {0}"])
def test_a_bad_token_file_is_refused_without_being_quoted(tmp_path, content):
    (tmp_path / "tokens").write_text(content.format("z" * 20))
    with pytest.raises(UsageError) as error:
        read_tokens(tmp_path / "tokens")
    assert "zzz" not in str(error.value)
