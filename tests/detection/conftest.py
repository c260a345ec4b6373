from dataclasses import replace

import pytest
import toy

from pasa import Detector
from pasa.core.keys import Key
from pasa.profiles.ring import Keyring


@pytest.fixture(scope="session")
def news(tmp_path_factory):
    """A toy profile whose key is the same in every run."""
    profile = toy.make_profile(tmp_path_factory.mktemp("profiles") / "news")
    return replace(profile.with_keyring(Keyring.of(profile.digest, Key(bytes(32)))), surrogate=None)


@pytest.fixture(scope="session")
def detector(news):
    return Detector(news)


@pytest.fixture(scope="session")
def marked(news):
    return toy.marked_text(news)
