from types import SimpleNamespace

import pytest
from engines.support import counted

from pasa.engines import policy
from pasa.engines.policy import Policy, RefusedError
from pasa.engines.vllm.admission import admit, ticket_of
from pasa.errors import UsageError

GREEDY = policy.greedy(0, 0, 1, 0)


@pytest.mark.parametrize(
    ("setting", "obstacles", "outcome", "reason"),
    [
        ("", [], "marked", ""),
        ("greedy,opt_out", [], "marked", ""),
        ("", GREEDY, "refused", "greedy"),
        ("", [policy.OPT_OUT], "refused", "opt_out"),
        ("greedy", [policy.OPT_OUT], "refused", "opt_out"),
        ("opt_out", [policy.BEAM], "refused", "beam"),
        (" beam, greedy\r\n", GREEDY, "exempt", "greedy"),
        ("opt_out", [policy.OPT_OUT, *GREEDY], "exempt", "opt_out"),
    ],
)
def test_each_request_is_counted_once(monkeypatch, setting, obstacles, outcome, reason):
    monkeypatch.setenv(policy.VARIABLE, setting)
    before = counted(outcome, reason)
    if outcome == "refused":
        with pytest.raises(RefusedError):
            Policy.from_environment().admit(obstacles)
    else:
        assert Policy.from_environment().admit(obstacles) == (reason or None)
    assert counted(outcome, reason) == before + 1


def test_a_misspelt_policy_is_an_error(monkeypatch):
    monkeypatch.setenv(policy.VARIABLE, "greedy,opt-out")
    with pytest.raises(UsageError, match="PASA_ALLOW_UNMARKED.*opt_out") as caught:
        Policy.from_environment()
    assert "opt-out" not in str(caught.value), "it could be a secret"


@pytest.mark.parametrize(
    ("rules", "obstacles", "temperature", "max_tokens", "expected"),
    [
        (Policy(lift_to=0.7), GREEDY, 0, None, ("lifted", "greedy")),
        (Policy(lift_to=0.7), [], 0.3, None, ("lifted", "low_temperature")),
        (Policy(lift_to=0.7), [], 0.7, None, ("marked", "")),
        (Policy(lift_to=0.7), [], -1, None, ("marked", "")),
        (Policy(lift_to=0.7), GREEDY, None, None, ("refused", "greedy")),
        (Policy(lift_to=0.7), [*GREEDY, policy.OPT_OUT], 0, None, ("refused", "opt_out")),
        (Policy(frozenset({"greedy"}), lift_to=0.7), GREEDY, 0, None, ("exempt", "greedy")),
        (Policy(count_only=True), GREEDY, 0, None, ("would_refuse", "greedy")),
        (Policy(), GREEDY, 0, 1, ("refused", "greedy")),
        (Policy(lift_to=0.7, short_tokens=8), GREEDY, 0, 8, ("exempt", "short")),
        (Policy(lift_to=0.7, short_tokens=8), [], 0.3, 8, ("marked", "")),
        (Policy(short_tokens=8), GREEDY, 0, 9, ("refused", "greedy")),
        (Policy(short_tokens=8), GREEDY, 0, 0, ("refused", "greedy")),  # llama.cpp takes 0 for no limit
        (Policy(short_tokens=8), [policy.BEAM], 0, 1, ("refused", "beam")),
    ],
)
def test_lifting_counting_only_and_short_requests(rules, obstacles, temperature, max_tokens, expected):
    assert rules.decide(obstacles, temperature, max_tokens)[:2] == expected


def test_settings_come_from_the_environment_and_bad_ones_are_not_quoted(monkeypatch):
    good = {"PASA_LIFT_TO": " 0.7\r", "PASA_COUNT_ONLY": "True", "PASA_SHORT_TOKENS": "0"}
    for name, value in good.items():
        monkeypatch.setenv(name, value)
    assert Policy.from_environment(short_tokens=8) == Policy(frozenset(), 0.7, True, 0)
    for name, value in good.items():
        for bad in ("hush", "nan", "-3", "99.5"):
            monkeypatch.setenv(name, bad)
            with pytest.raises(UsageError, match=name) as caught:
                Policy.from_environment()
            assert bad not in str(caught.value)
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize(("temperature", "top_p", "seed"), [(0.0, 1.0, policy.GREEDY_SEED), (0.3, 0.9, 5)])
def test_vllm_settings_that_serve_several_prompts_are_lifted_alike_for_each(temperature, top_p, seed):
    unset = dict.fromkeys(["watermarking", "extra_args", "logprobs", "max_tokens"])
    params = SimpleNamespace(
        temperature=temperature, top_k=0, top_p=0.9, min_p=0, sampling_type="stale", **unset
    )
    for _ in range(2):
        admit(params, Policy(lift_to=0.7))
        assert (params.temperature, params.top_p, ticket_of(params).seed(5)) == (0.7, top_p, seed)
    assert not hasattr(params, "sampling_type")
