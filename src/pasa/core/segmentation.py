"""Which tokens are marked, by a hidden Markov model with two states: marked and not."""

import numpy as np

from pasa.core.arrays import Floats

# Nats. More than this settles a token's state anyway, and its exponential could overflow.
_MOST_EVIDENCE = 30.0


def chance_marked(evidence: Floats, switch: float, first: float, last: float) -> Floats:
    """Each token's posterior probability of being marked, by the forward-backward algorithm.

    `evidence[t]` is token t's log likelihood ratio of marked to not. The state changes between two tokens
    with probability `switch`. `first` and `last` are the odds of the marked state at the two ends.
    """
    ratios = np.exp(np.clip(evidence, -_MOST_EVIDENCE, _MOST_EVIDENCE))
    before = _predicted_odds(ratios, switch, first)
    after = _predicted_odds(ratios[::-1], switch, last)[::-1]
    odds = before * ratios * after
    return odds / (1 + odds)


def _predicted_odds(ratios: Floats, switch: float, odds: float) -> Floats:
    """The odds that each token is marked, given only the tokens before it."""
    stay, predicted = 1 - switch, []
    for ratio in ratios.tolist():
        predicted.append(odds)
        odds *= ratio
        odds = (stay * odds + switch) / (switch * odds + stay)
    return np.array(predicted)
