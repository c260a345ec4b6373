"""Text marked through the wrong vocabulary would never be found, so an engine's is checked first."""

from collections.abc import Mapping

from pasa.errors import ModelError
from pasa.profiles.profile import Profile


def require_vocabulary(profile: Profile, model: str, pieces: Mapping[int, str]) -> None:
    """Each of the profile's ordinary tokens must have the same id. Fine-tunes may differ in added ones."""
    added = profile.tokenizer.get_added_tokens_decoder()
    differing = sum(
        pieces.get(token) != piece
        for piece, token in profile.tokenizer.get_vocab().items()
        if token not in added and "\0" not in piece  # a C string ends at NUL
    )
    if differing:
        raise ModelError(
            f"{model!r} has another vocabulary than {profile.model!r}, the model of profile {profile.name!r} "
            f"({differing} ids differ): make a profile for the model that you run"
        )
