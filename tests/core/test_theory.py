"""The paper's two theorems, by enumeration and against linear programs that share no code with them."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from pasa.core.theory import auxiliary_distribution, cluster_distribution, least_miss_rate
from pasa.errors import UsageError


def case(seed, outcomes=6, count=3):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.full(outcomes, 0.6)), np.arange(outcomes) % count, rng.uniform(0.1, 0.7)


def joint_law(model, clusters, alpha):
    """P(token, auxiliary value) under steps G1 to G4."""
    mass = np.bincount(clusters, model)
    joint = np.zeros((len(model), len(mass) + 1))
    for value, chance in enumerate(auxiliary_distribution(mass, alpha)):
        if chance > 0:
            joint[:, value] = (
                chance * cluster_distribution(mass, alpha, value)[clusters] * model / mass[clusters]
            )
    return joint


def best_miss_rate(model, clusters, alpha, distortion, accepts):
    """Problem (P) for one detector, `accepts[token, value]`, as a linear program.

    Its variables are the joint law of token and value, then each token's distance from the model.
    """
    tokens, values = accepts.shape
    may_accept = np.array([accepts[clusters == cluster].any(0) for cluster in clusters])
    may_reject = np.array([~accepts[clusters == cluster].all(0) for cluster in clusters])
    marginal, identity = np.kron(np.eye(tokens), np.ones(values)), np.eye(tokens)
    limits = np.block(
        [
            [np.tile(may_accept, tokens), np.zeros((tokens, tokens))],
            [marginal, -identity],
            [-marginal, -identity],
            [np.zeros((1, accepts.size)), np.full((1, tokens), 0.5)],
        ]
    )
    solution = linprog(
        np.concatenate([may_reject.ravel(), np.zeros(tokens)]),
        A_ub=limits,
        b_ub=np.concatenate([np.full(tokens, alpha), model, -model, [distortion]]),
        A_eq=[np.concatenate([np.ones(accepts.size), np.zeros(tokens)])],
        b_eq=[1],
    )
    return solution.fun if solution.success else np.inf


@pytest.mark.parametrize("seed", range(12))
def test_the_sampler_keeps_the_model_bounds_false_alarms_and_reaches_the_least_miss_rate(seed):
    model, clusters, alpha = case(seed)
    joint = joint_law(model, clusters, alpha)
    accepts = clusters[:, None] == np.arange(joint.shape[1])
    assert joint.sum(1) == pytest.approx(model, abs=1e-12)
    assert (accepts @ joint.sum(0)).max() <= alpha + 1e-12
    assert joint[~accepts].sum() == pytest.approx(least_miss_rate(model, clusters, alpha), abs=1e-12)


@pytest.mark.parametrize("distortion", [0, 0.03, 0.2, 1])
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_the_optimum_of_the_linear_program(seed, distortion):
    model, clusters, alpha = case(seed)
    # With one auxiliary value for each set of tokens, this detector can imitate any other.
    universal = np.array(list(itertools.product([False, True], repeat=len(model)))).T
    optimum = best_miss_rate(model, clusters, alpha, distortion, universal)
    assert least_miss_rate(model, clusters, alpha, distortion) == pytest.approx(optimum, abs=1e-7)


def test_a_detector_that_ignores_the_clusters_misses_more():
    model, clusters, alpha = case(1)
    by_token = np.eye(len(model), len(model) + 1, dtype=bool)
    assert best_miss_rate(model, clusters, alpha, 0, by_token) > least_miss_rate(model, clusters, alpha) + 0.1


@pytest.mark.parametrize(
    ("alpha", "distortion", "rate"), [(0.4, 0, 0.3), (0.4, 0.1, 0.2), (0.4, 0.5, 0), (0.25, 1, 0.25)]
)
def test_worked_examples(alpha, distortion, rate):
    assert least_miss_rate([0.5, 0.2, 0.2, 0.1], [0, 0, 5, 9], alpha, distortion) == pytest.approx(rate)


@pytest.mark.parametrize(
    "arguments",
    [
        ([0.5, 0.4], [0, 1], 0.4),
        ([1.5, -0.5], [0, 1], 0.4),
        ([np.nan, 1], [0, 1], 0.4),
        ([1.0], [0, 1], 0.4),
        ([0.5, 0.5], [0, 1], 1),
        ([0.5, 0.5], [0, 1], 0.4, -0.1),
    ],
)
def test_useless_arguments_are_refused(arguments):
    with pytest.raises(UsageError):
        least_miss_rate(*arguments)
