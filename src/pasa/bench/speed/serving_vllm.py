"""The vLLM part of the serving benchmark, which runs under another Python.

Two engines do not fit a small machine, so "off" is an exempt request to the same one: the processor is
loaded, and leaves its rows alone.
"""

import json
import sys
from functools import partial
from pathlib import Path

from vllm import LLM, SamplingParams

from pasa import models
from pasa.bench.speed import pairs


def main(model: str, scheme: str, seconds: str, results: str, *batches: str) -> None:
    llm = LLM(
        model,
        logits_processors=["pasa.engines.vllm:Watermark"],
        # Emulated bfloat16 would slow the model many times over, and hide the mark's cost.
        dtype=models.quick_dtype(models.pick_device()),
        enforce_eager=True,
        max_model_len=128,
        max_num_seqs=max(map(int, batches)),
    )

    def generate(batch: int, marked: bool) -> int:
        params = SamplingParams(
            temperature=pairs.TEMPERATURE,
            top_k=pairs.TOP_K,
            max_tokens=pairs.TOKENS,
            ignore_eos=True,
            watermarking=marked,
        )
        outputs = llm.generate([pairs.PROMPT] * batch, params, use_tqdm=False)
        return sum(len(output.outputs[0].token_ids) for output in outputs)

    rows = [
        pairs.compare(f"vLLM, {scheme}, batch {batch}", partial(generate, int(batch)), float(seconds))
        for batch in batches
    ]
    Path(results).write_text(json.dumps(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
