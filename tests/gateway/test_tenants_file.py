import pytest

from pasa.engines.policy import Policy
from pasa.errors import UsageError
from pasa.gateway.tenants import parse

DIGEST = "ab" * 32
ACME = f'[tenants.acme]\napi_keys_sha256 = ["{DIGEST}"]\n'


def test_a_tenant_keeps_the_servers_policy_but_for_what_it_names():
    content = (
        f'\ufeff{ACME}lift_to = false\nallow_unmarked = ["greedy"]\n[tenants."b.c"]\ncount_only = true\n'
    )
    tenants = parse(content.replace("\n", "\r\n").encode(), Policy(frozenset({"beam"}), 0.7, False, 8))
    assert tenants.policies == {
        "acme": Policy(frozenset({"greedy"}), None, False, 8),
        "b.c": Policy(frozenset({"beam"}), 0.7, True, 8),
    }
    assert tenants.owners == {bytes.fromhex(DIGEST): "acme"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "nothing tells tenants apart"),
        ("[tenants.acme\n", "not TOML"),
        ("a = " + "[" * 5000, "not TOML"),
        ("hush = 1\n" + ACME, "no settings but header"),
        ('tenants = ["hush"]', "must be a table"),
        ('header = "X-Tenant"', "header_secret_sha256 must be"),
        ('header = "hush hush"', "name of an HTTP header"),
        ('require_tenant = "hush"\n' + ACME, "true or false"),
        ('[tenants.acme]\napi_keys_sha256 = ["hush"]', "tenants.acme.api_keys_sha256 must be"),
        (ACME + "lift = 0.7", "tenants.acme must be a table with no settings but"),
        (ACME + "lift_to = true", "tenants.acme.lift_to must be a temperature"),
        (ACME + "short_tokens = 1000", "from 0 to 64"),
        (ACME + 'allow_unmarked = ["hush"]', "no reason"),
        (ACME + ACME.replace("acme", "birch"), "birch and acme share an API key"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_and_no_value_is_quoted(content, message):
    with pytest.raises(UsageError, match=message) as caught:
        parse(content.encode(), Policy())
    assert "hush" not in str(caught.value)
