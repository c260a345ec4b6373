#!/bin/sh
# Runs the SGLang tests on a CPU, in an environment of their own: .venv-sglang, or $SGLANG_VENV.
# Arguments go to pytest. SGLang's wheel asks for CUDA packages, so only what a CPU needs is installed.
# Its n-gram drafter is built on first use, with a C++ compiler.
set -eu
cd "$(dirname "$0")/.."
venv=${SGLANG_VENV:-$PWD/.venv-sglang}
python=$venv/bin/python
if [ ! -f "$venv/.installed" ]; then
  python3 -m venv "$venv"
  "$python" -m pip install --quiet ${TORCH:-torch==2.13.0}
  "$python" -m pip install --quiet -e . pytest hypothesis transformers==5.19.0 tokenizers==0.23.2 openai==2.8.0 \
    aiohttp anthropic blake3 dill distro einops fastapi gguf interegular IPython jsonschema llguidance \
    meteorjson msgspec ninja openai-harmony partial_json_parser pillow prometheus-client protobuf psutil \
    pybase64 python-multipart pyzmq requests sentencepiece setproctitle soundfile tiktoken uvicorn uvloop \
    watchfiles xxhash zstandard
  "$python" -m pip install --quiet --no-deps sglang==1.0.1 triton==3.9.0 xgrammar==0.2.9 \
    apache-tvm-ffi==0.1.11 compressed-tensors==0.18.0 loguru
  touch "$venv/.installed"
fi
export PATH="$venv/bin:$PATH" PASA_REQUIRE_ENGINES=sglang
exec "$python" -m pytest -m heavy tests/engines/test_sglang.py "$@"
