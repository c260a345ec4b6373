"""Token ids for a batch of texts, tokenizing each distinct word once where that cannot change them."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from tokenizers import Tokenizer
from tokenizers.models import BPE

from pasa.core.arrays import Ints

# A smaller batch repeats too few of its words to gain.
_WORTH_SHARING = 500_000
_CALL_CHARACTERS = 50_000
_RUN_CHARACTERS = 2_500
# How a byte-level vocabulary spells a space.
_SPACE = "\u0120"
_WORD_GAP = re.compile(" (?<=[!-~] )")
# Like GPT-2's own, these patterns (Llama 3's, Qwen's) never look behind, and end a match at every such gap.
_GAP_PATTERNS = [
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}"
    + digits
    + r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
    for digits in ("{1,3}", "")
]


def tokenize(tokenizer: Tokenizer, texts: Sequence[str]) -> list[Ints]:
    if sum(map(len, texts)) >= _WORTH_SHARING and splits_at_gaps(tokenizer):
        return tokenize_by_word(tokenizer, texts)
    return [np.array(ids, np.int64) for ids in _ids(tokenizer, texts)]


def splits_at_gaps(tokenizer: Tokenizer) -> bool:
    """Whether the text on each side of a space that follows visible ASCII is tokenized on its own."""
    if not isinstance(tokenizer, Tokenizer):
        return False  # tokenizers 1.x, behind its adapter, is quick enough that sharing words gains nothing
    model = tokenizer.model
    if not isinstance(model, BPE) or model.token_to_id(_SPACE) is None:
        return False
    if model.dropout or model.continuing_subword_prefix or model.end_of_word_suffix:
        return False
    if any(
        {" ", _SPACE} & set(token.content) or token.lstrip or token.rstrip or token.single_word
        for token in tokenizer.get_added_tokens_decoder().values()
    ):
        return False
    if any(step["type"] != "NFC" for step in _steps(tokenizer.normalizer, "normalizers")):
        return False
    match [step for step in _steps(tokenizer.pre_tokenizer, "pretokenizers") if step["type"] != "Digits"]:
        case [{"type": "ByteLevel", "add_prefix_space": False, "use_regex": True}]:
            return True
        case [
            {"type": "Split", "pattern": {"Regex": pattern}, "behavior": "Isolated", "invert": False},
            {"type": "ByteLevel", "add_prefix_space": False, "use_regex": False},
        ]:
            return pattern in _GAP_PATTERNS
    return False


def tokenize_by_word(tokenizer: Tokenizer, texts: Sequence[str]) -> list[Ints]:
    """Nothing is kept between calls, so no text outlives its batch."""
    numbers: dict[str, int] = defaultdict(itertools.count().__next__)
    firsts, middles, lasts = [], [], []
    for text in texts:
        first, *words = _WORD_GAP.split(text)
        firsts.append(first)
        lasts.append(" " + words.pop() if words else "")
        middles.append(list(map(numbers.__getitem__, words)))
    known = _packed_ids(tokenizer, list(numbers))
    return [
        np.frombuffer(b"".join([_pack(first), *map(known.__getitem__, middle), _pack(last)]), np.int64)
        for first, middle, last in zip(_ids(tokenizer, firsts), middles, _ids(tokenizer, lasts), strict=True)
    ]


def _packed_ids(tokenizer: Tokenizer, words: list[str]) -> list[bytes]:
    """Each word's ids after a space. A call costs more than a word, so they go in as running text.

    Counting spaces, in the words and in the tokens, shows where each word starts.
    """
    ends = np.cumsum(np.fromiter(map(len, words), np.int64, len(words)) + 1) // _RUN_CHARACTERS
    cuts = [*np.flatnonzero(np.diff(ends, prepend=-1)).tolist(), len(words)]
    runs = [" " + " ".join(words[start:end]) for start, end in itertools.pairwise(cuts)]
    ids = np.fromiter(itertools.chain.from_iterable(_ids(tokenizer, runs)), np.int64)
    spaces = np.bincount(ids)
    used = np.flatnonzero(spaces)
    spaces[used] = [(tokenizer.id_to_token(token) or "").count(_SPACE) for token in used.tolist()]
    before = np.cumsum([0, *(word.count(" ") + 1 for word in words)])
    edges = np.cumsum(spaces[ids]).searchsorted(before, side="right") * ids.itemsize
    packed = ids.tobytes()
    return [packed[start:end] for start, end in itertools.pairwise(edges.tolist())]


def _pack(ids: list[int]) -> bytes:
    return np.array(ids, np.int64).tobytes()


def _ids(tokenizer: Tokenizer, texts: Sequence[str]) -> Iterator[list[int]]:
    """A few texts at a time: the tokenizer's own results take about a hundred bytes for each token."""
    first = size = 0
    for end, text in enumerate(texts, 1):
        size += len(text)
        if size >= _CALL_CHARACTERS or end == len(texts):
            for encoding in tokenizer.encode_batch_fast(list(texts[first:end]), add_special_tokens=False):
                yield encoding.ids
            first, size = end, 0


def _steps(stage: Any, members: str) -> list[dict[str, Any]]:
    """A stage of the tokenizer as it is saved, with a sequence unpacked."""
    if stage is None:
        return []
    saved = json.loads(stage.__getstate__())
    return saved.get(members, [saved])
