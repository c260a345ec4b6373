import json
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pasa.core.keys import Key
from pasa.errors import ProfileError, UsageError
from pasa.profiles.ring import Keyring
from pasa.profiles.ring_format import parse, serialise

KEYS = [Key(bytes([number] * 32)) for number in range(40)]
FIRST = Keyring.of("digest", KEYS[0])
STEPS = st.lists(
    st.tuples(
        st.sampled_from(["stage", "rotate", "activate", "retired", "compromised", "tenant"]),
        st.integers(0, 9),
    ),
    max_size=8,
)


def after(steps, first_key):
    ring = FIRST
    for number, (step, pick) in enumerate(steps, first_key):
        key_id = ring.keys[pick % len(ring.keys)].id
        changes = {
            "stage": (ring.staging, KEYS[number]),
            "rotate": (ring.rotating, KEYS[number]),
            "activate": (ring.activating, key_id),
            "tenant": (ring.with_tenants, [f"t{pick}"]),
        }
        change, *arguments = changes.get(step, (ring.ending, key_id, step))
        try:
            ring = change(*arguments)
        except UsageError:
            continue
    return ring


def facts(ring):
    return {entry.key: entry.life for entry in ring.entries}, set(ring.tenants)


@given(STEPS)
def test_one_key_is_always_active_and_a_ring_reads_back_as_written(steps):
    ring = after(steps, 1)
    assert [entry.life.state for entry in ring.entries].count("active") == 1
    [read] = parse(serialise(ring), "ring")
    assert (read.entries, read.tenants) == (ring.entries, ring.tenants)


@given(STEPS, STEPS)
def test_a_merge_loses_nothing_revives_nothing_and_keeps_the_first_rings_key(ours, theirs):
    east, west = after(ours, 1), after(theirs, 20)
    merged = east.merged(west)
    assert facts(merged) == facts(west.merged(east)) == facts(merged.merged(west))
    assert set(merged.keys) == {*east.keys, *west.keys}
    assert set(merged.tenants) == {*east.tenants, *west.tenants}
    ended = {e.key for e in east.entries + west.entries if e.life.state in ("retired", "compromised")}
    assert merged.marking is None or merged.marking.key not in ended
    assert east.marking.key in ended or merged.marking.key == east.marking.key


@pytest.mark.parametrize(
    ("change", "version"),
    [
        (lambda ring: ring.rotating(KEYS[2]), 1),
        (lambda ring: ring.ending(KEYS[0].id, "retired"), 1),
        (lambda ring: ring.merged(FIRST), 1),
        (lambda ring: ring.staging(KEYS[2]), 2),
        (lambda ring: ring.ending(KEYS[0].id, "compromised"), 2),
        (lambda ring: ring.with_tenants(["acme"]), 2),
        (lambda ring: ring.for_markers(), 2),
    ],
)
def test_a_ring_is_upgraded_only_when_it_must_be_and_keeps_unknown_fields(change, version):
    stored = json.loads(serialise(FIRST.rotating(KEYS[1])))
    stored["owner"], stored["keys"][1]["note"] = {"team": "ml"}, "for the launch"
    written = json.loads(serialise(change(parse(json.dumps(stored).encode(), "ring")[0])))
    assert (stored["format"], written["format"], written["owner"]) == (1, version, {"team": "ml"})
    assert [key["note"] for key in written["keys"] if key["id"] == KEYS[1].id] == ["for the launch"]


def test_an_upgrade_never_overwrites_a_field_of_the_users():
    [ring] = parse(serialise(FIRST).replace(b'"format"', b'"tenants": "all", "format"'), "ring")
    with pytest.raises(ProfileError, match="'tenants'"):
        serialise(ring.staging(KEYS[1]))


@pytest.mark.parametrize(
    "damage",
    [
        {"tenants": "acme"},
        {"tenants": [1]},
        {"tenants": ["=1"]},
        {"tenant_lanes": 0},
        {"format": 0},
        {"keys": []},
    ],
)
def test_a_wrong_value_is_damage(damage):
    stored = json.loads(serialise(FIRST.with_tenants(["acme"])))
    with pytest.raises(ProfileError, match="damaged"):
        parse(json.dumps(stored | damage).encode(), "ring")


def test_rings_that_give_tenants_different_lanes_do_not_merge():
    with pytest.raises(ProfileError, match="--lanes"):
        reduce(Keyring.merged, [FIRST.with_tenants(["a"], 8), FIRST.with_tenants(["b"], 16)])
    assert FIRST.merged(FIRST.with_tenants(["b"], 16)).tenant_lanes == 16
