"""What holds for every baseline: the mark is found, the null holds, and the protocol is kept."""

import math
import subprocess
import sys

import numpy as np
import pytest
import toy
from scipy import stats

from pasa.bench.baselines import BASELINES, concordmark, dawa, noise
from pasa.bench.baselines.tails import log_binomial_tail
from pasa.core.keys import Key
from pasa.errors import UsageError

pytestmark = pytest.mark.slow

KEYS = [Key(number.to_bytes(32, "little")) for number in range(2000)]
KEY = KEYS[0]
LOOP = toy.word_ids()[:6].tolist() * 10

every = pytest.mark.parametrize("name", BASELINES)


def null_holds(log_p_of):
    """Over 300 keys, false alarms at three levels stay inside a 99.9% bound."""
    p_values = np.exp([log_p_of(key) for key in KEYS[:300]])
    return all((p_values <= level).sum() <= stats.binom.isf(1e-3, 300, level) for level in (0.01, 0.05, 0.2))


@every
def test_the_mark_is_found_with_its_key_alone(name, build, read):
    scheme = build(name)
    marker = scheme.marker(KEY, 7)
    tokens = toy.sample_tokens(120, marker=marker)
    marked = scheme.score(read(scheme, tokens), KEY)
    assert marked.log_p < math.log({"exp-edit": 0.004, "awti": 1e-3}.get(name, 1e-6))
    assert scheme.score(scheme.read(np.array(tokens)), KEY).log_p < math.log(0.004)
    assert marker.evidence > 15
    for control in (
        scheme.score(read(scheme, tokens), KEYS[1]),
        scheme.score(read(scheme, toy.sample_tokens(120)), KEY),
    ):
        assert control.log_p > math.log(0.01)
        assert control.statistic < marked.statistic


@every
@pytest.mark.parametrize("tokens", [toy.sample_tokens(60), LOOP], ids=["plain", "repetitive"])
def test_the_null_holds(name, tokens, build, read):
    scheme = build(name)
    reading = read(scheme, tokens)
    assert null_holds(lambda key: scheme.score(reading, key).log_p)


@pytest.mark.parametrize("name", sorted(BASELINES.keys() - {"exp-edit", "sir", "awti"}))
def test_counting_repeats_breaks_the_null(name, build, read, monkeypatch):
    monkeypatch.setattr(concordmark, "next_context", lambda classes, widest: classes[-1:])
    for module in (noise, dawa):
        monkeypatch.setattr(module, "previous_occurrence", lambda *columns: np.full(len(columns[0]), -1))
    scheme = build(name)
    reading = read(scheme, LOOP)
    assert not null_holds(lambda key: scheme.score(reading, key).log_p)


@pytest.mark.parametrize("name", ["sir", "awti"])
def test_a_binomial_test_of_the_green_share_breaks_the_null(name, build, read):
    scheme = build(name)
    reading = read(scheme, LOOP)
    assert not null_holds(
        lambda key: log_binomial_tail(round(60 * scheme.score(reading, key).statistic), 60, 0.5)
    )


def test_the_reference_of_a_shorter_text_breaks_the_null(build, read):
    scheme = build("exp-edit")
    scheme._reference[60] = scheme._reference[55]
    reading = read(scheme, toy.sample_tokens(60))
    assert not null_holds(lambda key: scheme.score(reading, key).log_p)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("gumbel", True),
        ("textseal", True),
        ("concordmark", True),
        ("synthid", True),
        ("dawa", True),
        ("exp-edit", True),
        ("kgw", False),
    ],
)
def test_sampling_averages_back_to_the_model(name, exact, build):
    scheme, tokens, probabilities = build(name), np.array([3, 9, 700, 701]), np.array([0.6, 0.25, 0.1, 0.05])
    chosen = [
        scheme.marker(key, nonce).choose([1, 2, 3, 4, 5], tokens, probabilities)
        for nonce, key in enumerate(KEYS)
    ]
    counts = [chosen.count(token) for token in tokens]
    assert (stats.chisquare(counts, probabilities * len(KEYS)).pvalue > 1e-3) == exact


@every
def test_a_rewound_step_repeats_itself(name, build):
    marker = build(name).marker(KEY, 3)
    tokens = toy.sample_tokens(70, marker=marker)
    evidence = marker.evidence
    for position in range(40, 70):
        probabilities = toy.next_word(tokens[position - 1])
        assert marker.choose(tokens[:position], toy.word_ids(), probabilities) == tokens[position]
    assert marker.evidence == pytest.approx(evidence)


@every
def test_short_texts_and_unknown_ids_are_scored(name, build, resources):
    scheme, size = build(name), len(resources.frequency)
    assert scheme.score(scheme.read(np.array([], np.int64), iter(())), KEY).log_p == 0
    for tokens in ([5], [5, 6, 7, 8, 9, 10, size + 3, 11]):
        for masses in (None, [np.tile(resources.frequency, (len(tokens), 1))]):
            score = scheme.score(scheme.read(np.array(tokens), masses), KEY)
            assert -10 < score.log_p <= 0
            assert math.isfinite(score.statistic)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kgw", {"delta": 2}, "kgw has no option 'delta': choose from context, green, bias"),
        ("unigram", {"context": 1}, "no option 'context'"),
        ("kgw", {"green": 1}, "green must be a number"),
        ("gumbel", {"context": 2.5}, "context must be a whole number"),
        ("gumbel-weighted", {"kept": math.nan}, "kept must be a number"),
        ("textseal", {"second": 0.9}, "second must be a number from 0 to 0.5"),
        ("concordmark", {"channels": 0}, "channels must be a whole number"),
        ("synthid", {"layers": 33}, "from 1 to 32"),
        ("dawa", {"alpha": "0.2"}, "alpha must be a number"),
        ("exp-edit", {"draws": True}, "draws must be a whole number"),
        ("awti", {"measure": "no"}, "true or false"),
        ("sir", {"embedder": ""}, "hub name or folder"),
    ],
)
def test_bad_options_are_refused(name, options, message, resources):
    with pytest.raises(UsageError, match=message):
        BASELINES[name](resources, **options)


def test_building_loads_nothing(tmp_path):
    script = """
import sys, pathlib
from pasa.bench.baselines import BASELINES
from pasa.bench.interfaces import Resources
resources = Resources(None, None, "no/such-model", [], pathlib.Path("cache"))
schemes = {name: make(resources) for name, make in BASELINES.items()}
print(sorted({"torch", "numba"} & set(sys.modules)), *schemes["awti"].models)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.split() == ["[]", "sentence-transformers/all-MiniLM-L6-v2", "no/such-model"]
    assert not list(tmp_path.iterdir())
