"""A surrogate reads a text in its own tokens, and as an answer if it is a chat model."""

import numpy as np
import pytest
import toy
from tokenizers import Tokenizer, decoders, models, pre_tokenizers
from transformers import PreTrainedTokenizerFast

from pasa.detection.bridge import Bridge
from pasa.detection.prompting import ChatFrame, guess_prompt
from pasa.detection.surrogate import Surrogate
from pasa.profiles.vocabulary import TokenSpeller

SPACE = "\N{LOWER ONE EIGHTH BLOCK}"
TEMPLATE = "{% for m in messages %}<{{ m.role }}>{{ m.content }}{% endfor %}<assistant>"


def sentence_piece(pieces):
    vocabulary = [(piece.replace(" ", SPACE), -1.0) for piece in ["<unk>", " ", "§", *pieces]]
    tokenizer = Tokenizer(models.Unigram(vocabulary, 0))
    tokenizer.pre_tokenizer, tokenizer.decoder = pre_tokenizers.Metaspace(), decoders.Metaspace()
    return tokenizer


def chat_tokenizer(template):
    return PreTrainedTokenizerFast(tokenizer_object=toy.tokenizer(), chat_template=template)


def test_sentence_piece_tokens_are_spelt_with_their_own_spaces():
    speller = TokenSpeller(sentence_piece([" light", "house"]))
    assert speller.texts([3, 4]) == [" light", "house"]
    assert speller.whole_tokens([" light", "house", " lighthouse"]).tolist() == [3, 4, -1]


@pytest.mark.parametrize("rows_in_a_block", [1, 2, 5])
def test_forecasts_cross_words_that_the_two_sides_split_differently(rows_in_a_block):
    profiles = sentence_piece([" a", " light", "house", " keeper", " boat"])
    own = sentence_piece([" boat", " keep", "er", " lighthouse", " a"])
    bridge, groups = Bridge(profiles, own), np.arange(8)
    crossing = bridge.cross(np.array(profiles.encode("a lighthouse keeper boat").ids))
    assert crossing.own_tokens.tolist() == [7, 6, 4, 5, 3]
    # The surrogate gives step t's own token a probability of (t + 1) / 10, and " boat" another 0.05.
    masses = np.zeros((5, 8))
    masses[np.arange(5), bridge.own_groups(groups)[crossing.own_tokens]] = np.arange(1, 6) / 10
    masses[:, 7] += 0.05
    blocks = np.split(masses, range(rows_in_a_block, 5, rows_in_a_block))
    carried = np.concatenate(list(bridge.carry_back(crossing, blocks, groups)))
    assert carried[np.arange(5), crossing.tokens] == pytest.approx([0.1, 0.2, 1, 0.3, 0.55])
    assert carried[:, 7] == pytest.approx([0.05, 0.05, 0, 0.05, 0.55])


@pytest.mark.slow
@pytest.mark.parametrize("text", ["", "b", "baca daner", "bacé ☃ \n\n baca " * 150])
def test_a_foreign_surrogate_gives_one_row_for_each_token(tiny_model, text):
    letters = sentence_piece([*"abcdenr", " ba"])
    tokens, groups = np.array(letters.encode(text).ids, np.int64), np.arange(letters.get_vocab_size())
    [(_, blocks)] = Surrogate(str(tiny_model), letters, "cpu").replay([tokens], groups, [tokens[:5]])
    masses = np.concatenate([np.zeros((0, len(groups))), *blocks])
    assert masses.sum(axis=1) == pytest.approx(np.ones(len(tokens)), abs=1e-3)


def test_the_guessed_prompt_names_early_and_repeated_words_in_order():
    filler = "alpha bravo charlie delta echo foxtrot golf hotel"
    guess = guess_prompt(f"Tides of {filler} follow the moon. Moon, moon and moon pull tides.")
    assert guess == "Write about Tides alpha bravo charlie delta echo moon. Explain in detail."
    assert guess_prompt("") == "Write about . Explain in detail."


def test_a_chat_frame_surrounds_the_prompt_and_keeps_the_end_of_a_long_one():
    frame, decode = ChatFrame.of(chat_tokenizer(TEMPLATE)), toy.tokenizer().decode
    assert decode(frame.lead(" baca", 100)) == "<system><user> baca<assistant>"
    long = frame.lead(" baca" * 100 + " daner", 40)
    assert len(long) == 40 and decode(long).endswith(" baca daner<assistant>")


def test_a_frame_does_without_a_system_message_and_without_the_date():
    refusing = "{% if messages[0].role == 'system' %}{{ raise_exception('no') }}{% endif %}"
    frame = ChatFrame.of(chat_tokenizer(refusing + "{{ strftime_now('%d %B') }}" + TEMPLATE))
    assert toy.tokenizer().decode(frame.lead(" baca", 100)) == "1 January 2026<user> baca<assistant>"


@pytest.mark.parametrize("template", [None, "{{ raise_exception('no') }}", "nothing of the user's"])
def test_there_is_no_frame_without_a_working_template(template):
    assert ChatFrame.of(chat_tokenizer(template)) is None
