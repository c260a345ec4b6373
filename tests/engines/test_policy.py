import pytest
from engines.support import counted

from pasa.engines import policy
from pasa.engines.policy import Policy, RefusedError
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
