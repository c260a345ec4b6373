import math
from dataclasses import replace

import numpy as np
import pytest
import toy

from pasa import Detector
from pasa.core.keys import Key
from pasa.detection import candidates
from pasa.profiles.ring import Keyring
from pasa.schemes.layered import search

NAMES = [f"t{number}" for number in range(200)]


def with_tenants(profile, names=NAMES, lanes=None):
    return profile.with_keyring(profile.keyring.with_tenants(names, lanes))


@pytest.fixture(scope="module")
def host(news):
    return with_tenants(news)


@pytest.fixture(scope="module")
def leaked(host):
    return toy.marked_text(host.for_marking("t137"), 100)


def test_text_names_its_tenant_and_the_rings_key(host, leaked, marked):
    theirs, own, plain = Detector(host).detect_many([leaked, marked, toy.plain_text()])
    assert [(result.marked, result.tenant) for result in (theirs, own, plain)] == [
        (True, "t137"),
        (True, None),
        (False, None),
    ]
    assert (theirs.key_id, theirs.marked_share, theirs.match) == (host.key_id, 1, "verbatim")


def test_all_tenants_are_paid_for_and_one_alone_costs_nothing(news, host, detector, leaked, marked):
    marking = host.for_marking("t137")
    untenanted = Detector(replace(news, scheme=marking.scheme, keys=(marking.key,))).detect(leaked).log10_p
    assert Detector(host, tenant="t137").detect(leaked).log10_p == untenanted
    assert Detector(marking).detect(leaked).log10_p == untenanted
    assert Detector(host).detect(leaked).log10_p == pytest.approx(untenanted + math.log10(2 * len(NAMES)))
    assert Detector(host).detect(marked).log10_p == pytest.approx(
        detector.detect(marked).log10_p + math.log10(2)
    )


def test_one_tenant_alone_finds_no_other_text(news, host, leaked, marked):
    narrowed = Detector([replace(news, digest="another"), host], tenant="t1")
    assert not any(result.marked for result in narrowed.detect_many([leaked, marked]))


@pytest.mark.parametrize("lanes", [1, 8, 12])
def test_the_shortlist_is_the_best_of_all(news, lanes, monkeypatch):
    monkeypatch.setattr(search, "_BLOCK_VALUES", 5000)
    monkeypatch.setattr(search, "_READY_TENANTS", 10)
    scheme, names = with_tenants(news, ["a"], lanes).tenant_scheme, NAMES[:20]
    for length in (30, 200, 1300):
        reading = scheme.read(np.array(toy.sample_tokens(length, length)))
        best = max(names, key=lambda name: scheme.score(reading, news.key.for_tenant(name)).statistic)
        assert scheme.likeliest_tenant(reading, news.key, names) == best


def test_a_surrogates_reading_is_screened_by_its_telling_part(host, leaked):
    scheme, tokens = host.tenant_scheme, np.array(toy.tokenizer().encode(" " + leaked).ids)
    reading = scheme.read(tokens, [np.tile(scheme.map.mass, (len(tokens), 1))])
    assert scheme.likeliest_tenant(reading, host.key, NAMES) == "t137"
    assert scheme.likeliest_tenant(reading.only(reading.classes < 0), host.key, NAMES) in NAMES


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [True, False])
def test_a_wrong_tenant_is_named_no_more_often_than_stated(news, corrected, monkeypatch):
    """The marks are too short to be found, which is when another tenant could come first."""
    if not corrected:
        monkeypatch.setattr(candidates.Attempt, "log_p", property(lambda attempt: attempt.score.log_p))
    wrong = 0
    for number in range(100):
        ring = Keyring.of(news.digest, Key(number.to_bytes(32))).with_tenants(NAMES[:30])
        profile = news.with_keyring(ring)
        text = toy.marked_text(profile.for_marking("t0"), 4, number) + " " + toy.plain_text(30, number)
        wrong += Detector(profile, fpr=0.1, locate=False).detect(text).tenant not in (None, "t0")
    assert (
        wrong <= 12
    ) == corrected  # tenants get half of 0.1, and Binomial(100, 0.05) passes 12 once in 700


def test_the_papers_scheme_has_tenants_too(tmp_path):
    profile = toy.make_profile(tmp_path / "paper", "paper")
    profile = with_tenants(profile.with_keyring(Keyring.of(profile.digest, Key(bytes(32)))), NAMES[:5])
    assert Detector(profile, fast=True).detect(toy.marked_text(profile.for_marking("t3"))).tenant == "t3"
