PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TORCH ?= torch==2.13.0
# Most of what is installed is never imported. The rest is compiled on first use, and that must be kept.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install --quiet --no-compile
# One worker for each core, and so one thread for each worker.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto
WHEELS := $(VENV)/wheels
KERNEL_TESTS := -m triton tests/pools tests/engines/test_vllm_wheel.py

.PHONY: demo quick test lint test-suite test-kernels test-cuda test-vllm test-sglang test-ray bench

demo: $(VENV)/.product
	$(BIN)/pasa demo

quick: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(PYTEST) -m "not (slow or models or triton or heavy)"

test: $(VENV)/.development
	$(MAKE) --jobs=3 lint $(VENV)/.llama-cpp $(VENV)/.wheels
	$(MAKE) test-kernels test-suite

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-suite: $(VENV)/.llama-cpp
	PASA_REQUIRE_ENGINES=llama_cpp,mlx_lm $(PYTEST) --dist loadfile --no-loadscope-reorder

# The kernels, and the newest vLLM's own sampler around them, under Triton's interpreter.
test-kernels: $(VENV)/.wheels
	PYTHONPATH=$(WHEELS) TRITON_INTERPRET=1 CUDA_VISIBLE_DEVICES= VLLM_TARGET_DEVICE=cpu \
	PASA_REQUIRE_ENGINES=vllm $(PYTEST) --dist loadfile $(KERNEL_TESTS)

# The same tests on a GPU, in the active environment. vLLM's are skipped if it is not installed.
test-cuda:
	$(PYTHON) -c "import torch; assert torch.cuda.is_available(), 'there is no CUDA device'"
	PYTHONPATH=src $(PYTHON) -m pytest $(KERNEL_TESTS)
	PYTHONPATH=src $(PYTHON) -m pytest tests/engines/test_transformers.py -k on_a_gpu

test-vllm:
	scripts/test-vllm.sh

test-sglang:
	scripts/test-sglang.sh

test-ray: $(VENV)/.development
	$(INSTALL) -e ".[ray]"
	$(BIN)/pytest -m heavy tests/scan

bench: $(VENV)/.development
	$(BIN)/pasa bench smoke --out build/smoke

# torch goes in first, so that TORCH picks its build and no other package does.
$(VENV)/.torch:
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) $(TORCH)
	touch $@

$(VENV)/.product: $(VENV)/.torch pyproject.toml
	$(INSTALL) -e ".[transformers]"
	touch $@

$(VENV)/.development: $(VENV)/.torch pyproject.toml
	$(INSTALL) -e ".[all,mlx,dev]"
	touch $@

$(VENV)/.llama-cpp: | $(VENV)/.development
	scripts/install-llama-cpp.sh $(BIN)/python
	touch $@

# These stay off the path of the other tests. vLLM comes without its dependencies, but for those that its
# sampler imports.
$(VENV)/.wheels: | $(VENV)/.development
	$(INSTALL) --upgrade --target $(WHEELS) --no-deps triton vllm
	$(INSTALL) --upgrade --target $(WHEELS) aiohttp blake3 cachetools cbor2 msgspec py-cpuinfo pybase64 pyzmq
	touch $@
