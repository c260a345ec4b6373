import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st

from pasa.bench.attacks import ATTACKS
from pasa.bench.attacks.base import chunk_spans, sentence_spans
from pasa.bench.attacks.checks import AS_READ
from pasa.bench.interfaces import Sample
from pasa.errors import UsageError

TEXT = toy.plain_text(100)
LIST = " ".join(f"Item {i} is here." for i in range(10))


@pytest.fixture
def edit(resources):
    return lambda name, text, seed=0, **options: (
        ATTACKS[name](resources, **options)([Sample(text)], seed)[0].text
    )


def sentences(text):
    return [text[start:end] for start, end in sentence_spans(text)]


def differing(old, new):
    return sum(a != b for a, b in zip(old, new, strict=True))


def test_sentences():
    parts = ["Dr. Lee paid $3.50 in the U.S. Senate.", '"Why?" he asked.', "A title", "The end"]
    assert sentences("{} {} {}\r\n{} ".format(*parts)) == parts


@given(st.text("aB. \n"), st.integers(1, 9))
def test_chunks_lose_no_word(text, size):
    chunks = [text[start:end].split() for start, end in chunk_spans(text, size)]
    assert sum(chunks, []) == text.split()
    assert all(0 < len(chunk) <= 2 * size for chunk in chunks)


@pytest.mark.parametrize("name", ["shuffle", "delete", "typos", "case", "homoglyphs"])
def test_rate_zero_changes_nothing_and_seeds_differ(name, edit):
    text = f"\n {LIST}  \r\n{LIST} "
    assert edit(name, text, rate=0) == text
    assert edit(name, text, 1, rate=0.5) != edit(name, text, 2, rate=0.5)


@pytest.mark.parametrize("name", ["typos", "case"])
@pytest.mark.parametrize("rate", [0.3, 1])
def test_the_stated_share_of_words_is_respelled(name, rate, edit):
    assert differing(TEXT.split(), edit(name, TEXT, rate=rate).split()) == round(100 * rate)


def test_case_and_homoglyphs_read_the_same(edit):
    assert edit("case", "Big NEWS, 2 caf\u00e9s") == "BIG news, 2 CAF\u00c9S"
    swapped = edit("homoglyphs", "ace fun " * 10, rate=0.5)
    assert sum(not letter.isascii() for letter in swapped) == 15
    assert swapped.translate(AS_READ) == "ace fun " * 10


@pytest.mark.parametrize("rate", [0.4, 1])
def test_shuffle_moves_the_stated_share(rate, edit):
    moved = sentences(edit("shuffle", LIST, rate=rate))
    assert sorted(moved) == sentences(LIST)
    assert differing(moved, sentences(LIST)) == 10 * rate


def test_delete_keeps_order_and_paragraphs(edit):
    for seed in range(10):
        left = edit("delete", "a b c d e\n\nf g h i j", seed, rate=0.4)
        assert left.split() == sorted(left.split()) and len(left.split()) == 6
        assert left.replace("\n\n", " ") == " ".join(left.split()) and "\n\n" in left
    assert len(sentences(edit("delete", LIST, rate=0.3, unit="sentence"))) == 7


def test_the_prompt_is_joined_as_it_was_continued(resources):
    samples = [Sample(" on", "Go"), Sample("Yes.", "Well?"), Sample(", then", "Go")]
    edited = ATTACKS["prepend-prompt"](resources)(samples, 0)
    assert [sample.text for sample in edited] == ["Go on", "Well? Yes.", "Go, then"]
    assert [sample.text[slice(*sample.span)] for sample in edited] == [sample.text for sample in samples]


def test_paste_adds_the_stated_tokens_and_says_where_the_passage_is(resources):
    pasted = ATTACKS["paste"](resources, tokens=200)([Sample(" " + TEXT)] * 8, 0)
    for sample in pasted:
        assert sample.text[slice(*sample.span)] == " " + TEXT
        assert len(resources.tokenizer.encode(sample.text).ids) == pytest.approx(300, abs=2)
    assert len({sample.span for sample in pasted}) > 4
    for sample in ATTACKS["prepend-prompt"](resources)([Sample(s.text, "Go", s.span) for s in pasted], 0):
        assert sample.text[slice(*sample.span)] == " " + TEXT


def test_paste_never_pads_a_small_corpus_with_repeats(edit):
    with pytest.raises(UsageError, match="needs 5000 tokens"):
        edit("paste", TEXT, tokens=5000)
