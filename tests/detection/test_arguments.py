import io
import math
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
import toy

from pasa import Detector
from pasa.errors import UsageError


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"profiles": odd}, "profile") for odd in ([], None, 3, b"folder", [None], {"a": "folder"})),
        *(({"fpr": odd}, "false-alarm") for odd in (0, 1, math.nan, "0.01", None, [0.01], True, np.ones(2))),
        ({"fast": "false"}, "True or False"),
        ({"locate": "no"}, "True or False"),
        ({"exclude": "one text"}, "must be a list"),
        ({"exclude": [b"bytes"]}, "decode"),
        ({"exclude": ["a question", " ?"]}, "text 2 to exclude has no words"),
        ({"tenant": 7}, "named by a str"),
        ({"tenant": "nobody"}, "no tenant 'nobody'"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(news, options, cause):
    with pytest.raises(UsageError, match=cause):
        Detector(**{"profiles": news, **options})


@pytest.mark.parametrize(
    ("texts", "prompts", "cause"),
    [
        ({"essay": "a text"}, None, "values"),
        (SimpleNamespace(columns=["text"]), None, "one of its columns"),
        *((odd, None, "must be a list") for odd in ("a text", None, io.StringIO("a\nb"), np.array("a"))),
        (["a", b"b"], None, r"texts\[1\].*decode"),
        (["a", math.nan], None, r"texts\[1\].*float"),
        (["a", "b"], ["a"], "one prompt"),
        (["a", "b"], "ab", "must be a list"),
        (["a"], [b"a"], "one prompt"),
        (["a"], {"a": "b"}, "values"),
    ],
)
def test_a_wrong_batch_is_refused_by_name(detector, texts, prompts, cause):
    with pytest.raises(UsageError, match=cause):
        detector.detect_many(texts, prompts=prompts)


def test_any_iterable_and_any_number_will_do(news, detector, marked):
    expected = detector.detect_many([marked])
    odd = Detector(iter([news]), fpr=Decimal("0.0001"))
    for texts in (iter([marked]), {"essay": marked}.values(), np.array([marked])):
        assert odd.detect_many(texts, prompts=iter([None])) == expected


def test_a_profile_named_twice_is_paid_for_once(profile_dir, profile):
    text = toy.marked_text(profile)
    twice = Detector([profile_dir, profile, str(profile_dir)], fast=True)
    assert twice.detect(text) == Detector(profile, fast=True).detect(text)


def test_a_copy_from_before_a_rotation_gives_way(news):
    rotated = replace(news, keys=(*news.keys, news.key.for_tenant("another key")))
    assert Detector([news, rotated]).profiles == Detector([rotated, news]).profiles == (rotated,)


def test_options_change_the_copy_alone(detector, marked):
    other = detector.with_options(exclude=[marked]).with_options(locate=False)
    assert (len(other.exclude_sha256), other.locate) == (1, False)
    assert (detector.exclude_sha256, detector.locate) == ((), True)
