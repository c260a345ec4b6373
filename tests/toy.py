"""A made-up language and a Markov model of it: real marked text in milliseconds, with no torch."""

import itertools
from functools import cache

import numpy as np
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers

from pasa.core.semantic_map import SemanticMap
from pasa.profiles import storage
from pasa.profiles.profile import Profile
from pasa.profiles.vocabulary import read_vocabulary
from pasa.schemes import complete_parameters

END = "<|endoftext|>"
WORDS = ["".join(parts) for parts in itertools.product("bdfklmpst", "aeio", "clnrt", ["a", "er", "on", "if"])]


@cache
def _tokenizer_json():
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        vocab_size=5000,
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
        special_tokens=[END],
        show_progress=False,
    )
    tokenizer.train_from_iterator([" " + word for word in WORDS], trainer)
    return tokenizer.to_str()


def tokenizer():
    """Byte-level BPE in which each word, with its leading space, is one token."""
    return Tokenizer.from_str(_tokenizer_json())


@cache
def word_ids():
    return np.array(tokenizer().encode("".join(" " + word for word in WORDS)).ids)


def semantic_map(scheme="layered"):
    vocabulary = read_vocabulary(tokenizer())
    frequency = np.full(len(vocabulary.form_of), 1e-7)
    frequency[word_ids()] = _zipf() * 0.999
    clusters = vocabulary.form_of % 4 if scheme == "paper" else vocabulary.form_of
    return SemanticMap(clusters, frequency.astype(np.float32), vocabulary.fragment)


def make_profile(folder, scheme="layered", model="toy", **parameters):
    """A saved profile with a new key. `model` may be the folder of the `tiny_model` fixture."""
    settings = {
        "scheme": scheme,
        "parameters": complete_parameters(scheme, parameters),
        "model": str(model),
        "surrogate": str(model),
    }
    storage.write(folder, settings, tokenizer(), semantic_map(scheme))
    return Profile.load(folder)


def sample_tokens(length, seed=0, marker=None):
    rng, history = np.random.default_rng(seed), []
    for _ in range(length):
        probabilities = next_word(history[-1] if history else 0)
        if marker is None:
            history.append(int(rng.choice(word_ids(), p=probabilities)))
        else:
            history.append(marker.choose(history, word_ids(), probabilities))
    return history


def marked_text(profile, length=200, seed=0):
    return profile.tokenizer.decode(
        sample_tokens(length, seed, profile.scheme.marker(profile.key, seed))
    ).strip()


def plain_text(length=200, seed=0):
    """Unmarked text in the same language."""
    return tokenizer().decode(sample_tokens(length, seed)).strip()


@cache
def next_word(previous):
    weights = _zipf() * np.random.default_rng(previous).lognormal(0, 1, len(WORDS))
    return weights / weights.sum()


def _zipf():
    weights = 1 / (np.arange(len(WORDS)) + 3)
    return weights / weights.sum()
