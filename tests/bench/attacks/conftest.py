import numpy as np
import pytest
import toy

from pasa.bench.interfaces import Resources


@pytest.fixture(scope="session")
def resources(tmp_path_factory):
    corpus = [" ".join(f"{toy.plain_text(9, 10 * i + j).capitalize()}." for j in range(5)) for i in range(8)]
    frequency = np.asarray(toy.semantic_map().frequency)
    return Resources(toy.tokenizer(), frequency, "toy", corpus, tmp_path_factory.mktemp("attacks"), "cpu")


@pytest.fixture(scope="session")
def tiny_t5(tmp_path_factory):
    """An untrained T5 whose every word starts with "z", so that its words can be told from the original's."""
    import torch
    from transformers import T5Config, T5ForConditionalGeneration, T5Tokenizer

    folder = tmp_path_factory.mktemp("models") / "t5"
    pieces = ["<pad>", "</s>", "<unk>", "\u2581", "zz", *(f"\u2581z{word}" for word in toy.WORDS[:40])]
    pieces += [f"<extra_id_{i}>" for i in reversed(range(100))]
    tokenizer = T5Tokenizer(vocab=[(piece, -1.0) for piece in pieces])
    torch.manual_seed(0)
    config = T5Config(
        vocab_size=len(tokenizer) + 5,
        d_model=16,
        d_kv=8,
        d_ff=16,
        num_layers=1,
        num_heads=2,
        decoder_start_token_id=0,
    )
    T5ForConditionalGeneration(config).save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return str(folder)
