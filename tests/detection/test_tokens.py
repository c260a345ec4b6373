import json

import pytest
import toy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tokenizers import AddedToken, Regex, Tokenizer, models, normalizers, pre_tokenizers, trainers

from pasa.detection import tokens

PIECES = [" ", " ", " ", "  ", "\n", "\r\n", "\t", "\xa0", "\u2003", "\x1c", "a", "ab", "'s", "'", "12", "3"]
PIECES += [".", "!?", "é", "e\u0301", "\u0301", "\u0120", "語", "🙂", toy.END]
TEXTS = st.lists(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), max_size=5)
BYTES = pre_tokenizers.ByteLevel(add_prefix_space=False)


def split_then_bytes(pattern):
    return pre_tokenizers.Sequence(
        [
            pre_tokenizers.Split(Regex(pattern), "isolated"),
            pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False),
        ]
    )


def build(pre_tokenizer, normalizer=None):
    """Its merges cross every boundary, so any change in how a text is split changes the ids."""
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    trainer = trainers.BpeTrainer(
        vocab_size=2000, initial_alphabet=BYTES.alphabet(), special_tokens=[toy.END], show_progress=False
    )
    tokenizer.train_from_iterator([a + b for a in PIECES[:-1] for b in PIECES[:-1]], trainer)
    tokenizer.pre_tokenizer, tokenizer.normalizer = pre_tokenizer, normalizer
    tokenizer.encode_special_tokens = True
    return tokenizer


SAFE = {
    "gpt2": build(BYTES),
    "smollm": build(pre_tokenizers.Sequence([pre_tokenizers.Digits(individual_digits=True), BYTES])),
    "llama3": build(split_then_bytes(tokens._GAP_PATTERNS[0])),
    "qwen": build(split_then_bytes(tokens._GAP_PATTERNS[1]), normalizers.NFC()),
}


def plain(tokenizer, texts):
    return [tokenizer.encode(text, add_special_tokens=False).ids for text in texts]


def by_word(tokenizer, texts):
    return [ids.tolist() for ids in tokens.tokenize_by_word(tokenizer, texts)]


@pytest.mark.parametrize("name", SAFE)
@settings(max_examples=200)
@given(TEXTS)
@example(["a  a \n a é  é a ", " a", "", " ", "a a a"])
def test_sharing_words_changes_no_id(name, texts):
    assert tokens.splits_at_gaps(SAFE[name])
    assert by_word(SAFE[name], texts) == plain(SAFE[name], texts)


def with_added(token):
    tokenizer = build(BYTES)
    tokenizer.add_tokens([token])
    return tokenizer


@pytest.mark.parametrize(
    "make",
    [
        lambda: build(pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)),
        lambda: build(split_then_bytes(r"\w+ ?|.")),
        lambda: build(BYTES, normalizers.Strip()),
        lambda: with_added(AddedToken("a a")),
        lambda: with_added(AddedToken("a", rstrip=True)),
    ],
)
def test_a_tokenizer_that_reads_across_gaps_is_left_alone(make, monkeypatch):
    monkeypatch.setattr(tokens, "_WORTH_SHARING", 0)
    tokenizer, texts = make(), ["a a ab a . a"]
    assert by_word(tokenizer, texts) != plain(tokenizer, texts)
    assert [ids.tolist() for ids in tokens.tokenize(tokenizer, texts)] == plain(tokenizer, texts)


def test_a_large_batch_gives_the_ids_of_its_texts_alone():
    texts = [toy.plain_text(400, seed) + json.dumps({"n": seed}) for seed in range(10)] * 30
    assert sum(map(len, texts)) > tokens._WORTH_SHARING and tokens.splits_at_gaps(toy.tokenizer())
    found = [ids.tolist() for ids in tokens.tokenize(toy.tokenizer(), texts)]
    assert found == plain(toy.tokenizer(), texts[:10]) * 30
