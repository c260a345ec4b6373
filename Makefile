PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TORCH ?= torch==2.13.0

.PHONY: demo test lint test-vllm test-ray bench

demo: $(VENV)/.product
	$(BIN)/pasa demo

test: lint $(VENV)/.llama-cpp
	PASA_REQUIRE_ENGINES=llama_cpp $(BIN)/pytest

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-vllm: $(VENV)/.development
	scripts/test-vllm.sh

test-ray: $(VENV)/.development
	$(BIN)/pip install --quiet -e ".[ray]"
	$(BIN)/pytest -m heavy tests/scan

bench: $(VENV)/.development
	$(BIN)/pasa bench smoke --out build/smoke

# torch goes in first, so that TORCH picks its build and no other package does.
$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(TORCH)
	$(BIN)/pip install --quiet -e ".[transformers]"
	touch $@

$(VENV)/.development: $(VENV)/.product
	$(BIN)/pip install --quiet -e ".[all,dev]"
	touch $@

$(VENV)/.llama-cpp: $(VENV)/.development
	scripts/install-llama-cpp.sh $(BIN)/python
	touch $@
