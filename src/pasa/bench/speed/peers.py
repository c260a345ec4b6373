"""Time another project's code on some texts: `python peers.py NAME TOKENIZER TEXTS.jsonl`.

This file imports nothing of pasa, so that an interpreter with only vLLM can run it.
"""

import json
import sys
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from tokenizers import Tokenizer

_BATCH_TEXTS = 1000
Detect = Callable[[list[int]], object]


def gumbel(vocabulary: int) -> Detect:
    from vllm.v1.watermarking.gumbel import GumbelWatermarkDetector

    return GumbelWatermarkDetector(key=1).detect


def kgw(vocabulary: int) -> Detect:
    import torch
    from transformers import GPT2Config, WatermarkDetector, WatermarkingConfig

    detector = WatermarkDetector(GPT2Config(vocab_size=vocabulary), "cpu", WatermarkingConfig())
    return lambda ids: len(ids) > 2 and detector(torch.tensor([ids]), return_dict=True)


def main(name: str, tokenizer_file: str, texts_file: str) -> None:
    """Start-up, imports and reading the file are not timed. Tokenizing is."""
    tokenizer = Tokenizer.from_file(tokenizer_file)
    tokenizer.no_truncation()
    tokenizer.no_padding()
    detect = {"gumbel": gumbel, "kgw": kgw}[name](tokenizer.get_vocab_size()) if name != "tokenizer" else None
    if detect:
        detect(list(range(20)))
    tokens, seconds = 0, 0.0
    with Path(texts_file).open(encoding="utf-8") as lines:
        while texts := [json.loads(line)["text"] for line in islice(lines, _BATCH_TEXTS)]:
            began = time.perf_counter()
            for encoding in tokenizer.encode_batch_fast(texts, add_special_tokens=False):
                tokens += len(encoding)
                if detect:
                    detect(encoding.ids)
            seconds += time.perf_counter() - began
    print(json.dumps({"tokens": tokens, "seconds": seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])
