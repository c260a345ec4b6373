import pytest
import toy

from pasa.bench.speed import service


@pytest.mark.slow
def test_the_benchmark_runs_and_every_concurrent_request_succeeds(profile_dir, monkeypatch):
    monkeypatch.setattr(service, "_LONG_CHARACTERS", 50_000)
    rows = service.measure(profile_dir, [toy.plain_text(700)], seconds=0.2)
    values = {row["what"]: row["value"] for row in rows}
    assert values["requests sent"] >= 32 and values["health checks answered meanwhile"] >= 1
    assert values["answers other than 200 or 503"] == values["answers of 503"] == 0
