"""A real `vllm serve`, through the `openai` client. The conformance suite runs on it too."""

import re

import openai
import pytest
from engines import rigs
from engines.support import MODEL, SELFTEST

pytestmark = [pytest.mark.heavy, pytest.mark.filterwarnings("ignore:deprecated")]


def complete(server, prompt="Once upon a time", **extra):
    return server.client.completions.create(model=MODEL, prompt=prompt, extra_body=extra).choices


def preemptions(server):
    return float(re.search(r"^vllm:num_preemptions_total\S* (\S+)", server.get("/metrics"), re.M)[1])


def test_siblings_differ_and_survive_preemption(vllm_server, smol_detector):
    before = preemptions(vllm_server)
    texts = [choice.text for choice in complete(vllm_server, n=6, max_tokens=130, min_tokens=130, seed=1)]
    assert preemptions(vllm_server) > before
    assert len(set(texts)) == 6
    # Pre-emption comes when the cache is full, so only the second halves can show a lost marker.
    halves = [text[len(text) // 2 :] for text in texts]
    assert all(result.marked for result in smol_detector.detect_many(texts))
    assert max(result.p_value for result in smol_detector.detect_many(halves)) < 0.01


def test_unseeded_siblings_of_a_chunked_prompt_differ_and_are_marked(vllm_server, smol_detector):
    prompt = "The rain fell on the town. " * 31 + "\n\nChapter 2\n\nA stranger with a curious"
    choices = complete(vllm_server, prompt, n=2, max_tokens=100, min_tokens=100, temperature=1.5, top_k=500)
    assert choices[0].text != choices[1].text
    assert all(smol_detector.detect(choice.text).marked for choice in choices)


def test_logprobs_are_the_models_own(vllm_server):
    (choice,) = complete(vllm_server, max_tokens=4, min_tokens=4, logprobs=2, seed=1)
    assert all(-30 < value < 0 for top in choice.logprobs.top_logprobs for value in top.values())


def test_requests_are_counted_by_outcome(vllm_server):
    complete(vllm_server, max_tokens=1)
    kinds = [("marked", ""), ("exempt", "opt_out"), ("refused", "greedy"), ("refused", "beam")]
    before = [vllm_server.counted(*kind) for kind in kinds]
    complete(vllm_server, max_tokens=1, vllm_xargs={"pasa": [1, "opt_out"]})
    complete(vllm_server, max_tokens=1, watermarking=False, temperature=0)
    for extra in ({"temperature": 0}, {"use_beam_search": True, "n": 2}):
        with pytest.raises(openai.BadRequestError, match="cannot carry a mark"):
            complete(vllm_server, **extra)
    assert [vllm_server.counted(*kind) - n for kind, n in zip(kinds, before, strict=True)] == [1, 1, 1, 1]


def test_a_request_with_no_possible_token_ends_and_the_server_lives(vllm_server):
    (choice,) = complete(vllm_server, allowed_token_ids=[260], bad_words=[" the", "the"])
    assert choice.text == ""
    assert "pasa ended an answer that it could not mark" in vllm_server.log.read_text()
    assert vllm_server.counted() == 1
    assert complete(vllm_server, max_tokens=3, min_tokens=3, seed=1)[0].text


def test_selftest_passes_with_the_mark_and_fails_without(pasa, vllm_server, smol_dir, tmp_path):
    status, output, errors = pasa(*SELFTEST, "--profile", smol_dir, "--url", vllm_server.url)
    assert (status, "PASS" in output) == (0, True), output + errors
    with rigs.vllm_server(tmp_path) as plain:
        status, output, _ = pasa(*SELFTEST, "--profile", smol_dir, "--url", plain.url)
    assert (status, output.splitlines()[-1][:4]) == (1, "FAIL"), output
