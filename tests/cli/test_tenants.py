import pytest
import toy

from pasa import Detector, Profile
from pasa.errors import UsageError


@pytest.fixture
def tenants(pasa, profile_dir):
    return lambda *arguments: pasa("tenants", *arguments, "--profile", profile_dir)


def test_a_tenant_marks_with_a_key_of_its_own_in_fewer_lanes(tenants, profile_dir):
    assert tenants("add", "acme", "globex")[0] == tenants("add", "acme", "initech")[0] == 0
    assert tenants("list") == (0, "acme\nglobex\ninitech\n", "")
    profile = Profile.load(profile_dir)
    acme, globex = profile.for_marking("acme"), profile.for_marking("globex")
    assert (acme.scheme.lanes, profile.scheme.lanes, acme.key_id) == (8, 64, profile.key.id)
    assert len({profile.key, acme.key, globex.key}) == 3
    results = Detector(profile, fast=True).detect_many([toy.marked_text(p) for p in (acme, globex, profile)])
    assert [(r.marked, r.tenant) for r in results] == [(True, "acme"), (True, "globex"), (True, None)]
    with pytest.raises(UsageError, match="pasa tenants add"):
        profile.for_marking("Acme")


def test_lanes_can_be_raised_later(tenants, profile_dir):
    assert tenants("add", "acme", "--lanes", 4)[0] == tenants("add", "--lanes", 16)[0] == 0
    assert Profile.load(profile_dir).for_marking("acme").scheme.lanes == 16


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add"], "names"),
        (["list", "acme"], "names"),
        (["add", "good", "=cmd()"], "name 2"),
        (["add", "a" * 65], "64"),
        (["add", "line\n"], "name 1"),
        (["add", "ACME"], "only in case"),
        (["add", "--lanes", 4], "would be lost"),
        (["add", "--lanes", 128], "has 64"),
    ],
)
def test_a_refusal_changes_nothing(tenants, profile, arguments, cause):
    tenants("add", "acme")
    before = profile.keyring_path.read_bytes()
    status, out, err = tenants(*arguments)
    assert (status, out, cause in err, profile.keyring_path.read_bytes()) == (2, "", True, before)
