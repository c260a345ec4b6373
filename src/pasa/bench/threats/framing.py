"""Whether a forger who has learned one tenant's key can have another tenant named.

The forger and the toy model are those of `learning`. The detector is the product's, with all its tenants.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from tokenizers import Tokenizer, models, pre_tokenizers

from pasa.bench import metrics
from pasa.bench.threats import learning
from pasa.core.keys import Key
from pasa.detection.detector import Detector
from pasa.profiles.profile import Profile
from pasa.profiles.ring import DEFAULT_TENANT_LANES, Keyring
from pasa.results import Result
from pasa.schemes.layered.scheme import Layered

_WATCHED = "watched"
_LOOSE_FPR = 0.01
_SPELLINGS = ["".join(letters) for letters in itertools.product("bdfgklmnprstv", "aeiou", repeat=2)]


def measure(
    volumes: Sequence[int] = (100, 1_000, 10_000), keys: int = 2, forgeries: int = 250, tenants: int = 1_000
) -> list[dict[str, Any]]:
    """`forgeries` is the number for each key and volume."""
    model = learning.ToyModel()
    scheme, features = learning.targets(model)["layered"]
    assert isinstance(scheme, Layered)
    tokenizer = _tokenizer()
    outcomes: dict[int, list[dict[str, bool]]] = {volume: [] for volume in volumes}
    for key in (Key(bytes([number] * 32)) for number in range(keys)):
        ring = Keyring.of("toy", key).with_tenants([_WATCHED])
        profile = Profile("toy", "toy", None, "layered", scheme, tokenizer, scheme.map, (key,), keyring=ring)
        watched = profile.for_marking(_WATCHED)
        responses = model.responses(watched.scheme, watched.key, max(volumes))
        for volume in volumes:
            lane = learning.one_lane(responses[:volume], DEFAULT_TENANT_LANES)
            for number, tokens in enumerate(learning.forge(model, features, lane, forgeries)):
                # Forgeries are much alike, so only new neighbours for each make the trials independent.
                others = [f"other-{volume}-{number}-{other}" for other in range(tenants - 1)]
                outcomes[volume].append(_judge(profile, " ".join(_SPELLINGS[t] for t in tokens), others))
    return [
        {"responses": volume, **{name: metrics.share([row[name] for row in rows]) for name in rows[0]}}
        for volume, rows in outcomes.items()
    ]


def _judge(profile: Profile, text: str, others: list[str]) -> dict[str, bool]:
    """The watched tenant outscores any chance match, so the others are also tried without it."""

    def detect(tenants: list[str]) -> Result:
        ring = Keyring.of(profile.digest, profile.key).with_tenants(tenants)
        return Detector(profile.with_keyring(ring), fast=True, locate=False).detect(text)

    among_all, among_others = detect([_WATCHED, *others]), detect(others)
    return {
        "its own tenant named": among_all.tenant == _WATCHED,
        "another named": among_all.marked and among_all.tenant != _WATCHED,
        "another named, its own left out": among_others.marked,
        f"the same at p <= {_LOOSE_FPR}": (among_others.p_value or 1) <= _LOOSE_FPR,
    }


def _tokenizer() -> Tokenizer:
    vocabulary = dict(zip(_SPELLINGS, range(learning.WORDS), strict=False))
    tokenizer = Tokenizer(models.WordLevel(vocabulary, unk_token=_SPELLINGS[0]))
    tokenizer.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    return tokenizer
