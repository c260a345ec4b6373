"""What the Gumbel-max baselines share: a race of keyed clocks at each step, and planting its values."""

from collections.abc import Iterator

import numpy as np

from pasa.bench.baselines import noise
from pasa.bench.baselines.stepping import Baseline, Choice, Step, collision_entropy
from pasa.bench.planted import Planted
from pasa.bench.stored import Trace
from pasa.core.keys import KEY_BYTES, Key

DOMAIN = "baseline/gumbel"

# A loser of less probability keeps a plain Exp(1) clock, whose mean is then short by at most this.
_NEGLIGIBLE = 1e-3
_NO_KEY = Key(bytes(KEY_BYTES))


class Racing(Baseline):
    """A token's clock is -log u for its keyed value u, and the least clock over probability wins."""

    def race_name(self, step: Step) -> noise.Words | None:
        """The name of this step's keyed values, or None to sample plainly.

        It never depends on the key, and never recurs in a response: that is what keeps the scheme exact.
        """
        raise NotImplementedError

    def rule(self, step: Step) -> Choice:
        if (name := self.race_name(step)) is None:
            return step.unmarked()
        return step.race(noise.uniforms(noise.keyed_words(step.key, DOMAIN, name, step.tokens)))

    def plant(self, trace: Trace, nonce: int, rng: np.random.Generator, draws: int) -> list[Planted]:
        """Keyed values with the law that they have given that they wrote `trace`.

        A race lasts an Exp(1) time T, whoever wins. A winner of probability p had the clock p T, and a loser
        had p T + Exp(1).
        """
        named = {
            place: name
            for place, step in enumerate(_steps(trace, nonce))
            if (name := self.race_name(step)) is not None
        }
        names = np.zeros((len(trace.tokens), 3), np.uint32)
        names[list(named)] = np.reshape(list(named.values()), (-1, 3))
        # From here on, arrays have an entry for each candidate of each step.
        places, tokens, chances = trace.entries()
        lost = tokens != trace.tokens[places]
        kept = np.isin(places, list(named)) & ~(lost & (chances < _NEGLIGIBLE))
        tokens, chances, places, lost = tokens[kept], chances[kept], places[kept], lost[kept]
        times = rng.exponential(size=(draws, len(trace.tokens)))
        clocks = chances * times[:, places] + lost * rng.exponential(size=(draws, len(tokens)))
        return [noise.planted(DOMAIN, names[places], tokens, np.exp(-row)) for row in clocks]


def _steps(trace: Trace, nonce: int) -> Iterator[Step]:
    history, entropy = trace.tokens.tolist(), 0.0
    for place, (candidates, probabilities) in enumerate(trace.steps):
        yield Step(_NO_KEY, nonce, 0, history[:place], candidates, probabilities, entropy)
        entropy += collision_entropy(probabilities)
