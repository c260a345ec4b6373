"""Text marked through the wrong vocabulary would never be found, so an engine's is checked first.

Once the vocabularies agree, the logits may have any width: ids past the tokenizer's are padding.
"""

from collections.abc import Mapping
from typing import Any

from pasa.core.spelling import differing_ids
from pasa.errors import ModelError
from pasa.profiles.profile import Profile

# With no tokenizer to compare, a width this near the profile's is taken for padding. DeepSeek's 16B model
# pads by 2.4%.
_PADDING_SHARE = 0.05
_PADDING_TOKENS = 2048


def require_vocabulary(profile: Profile, model: str, pieces: Mapping[int, str]) -> None:
    """Each of the profile's ordinary tokens must have the same id. Fine-tunes may differ in added ones.

    `pieces` maps the engine's ids to its tokens, spelled as in tokenizer.json or as plain text.
    """
    added = profile.tokenizer.get_added_tokens_decoder()
    ordinary = {
        token: piece
        for piece, token in profile.tokenizer.get_vocab().items()
        if token not in added and "\0" not in piece  # a C string ends at NUL
    }
    if differing := differing_ids(ordinary, pieces):
        raise ModelError(
            f"{model!r} has another vocabulary than {profile.model!r}, the model of profile {profile.name!r} "
            f"({len(differing)} ids differ): make a profile for the model that you run"
        )


def require_tokenizer(profile: Profile, model: str, tokenizer: Any) -> None:
    """The same for any tokenizer that has `get_vocab`."""
    require_vocabulary(profile, model, {token: piece for piece, token in tokenizer.get_vocab().items()})


def require_width(profile: Profile, width: int) -> None:
    """All that can be checked of weights that come with no tokenizer."""
    size = len(profile.map.clusters)
    if abs(width - size) > max(_PADDING_TOKENS, _PADDING_SHARE * size):
        raise ModelError(
            f"the model has {width} tokens and no tokenizer, and profile {profile.name!r} is for "
            f"{profile.model!r} with {size}: if the rest is padding, save the tokenizer in the model's "
            "folder; if not, make a profile for this model"
        )
