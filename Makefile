PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint generated figures bench

demo: .venv/.base
	$(BIN)/python docs/demo.py generated/demo.png

test: .venv/.dev
	$(BIN)/python -m pytest -n auto

test-all: .venv/.dev
	$(BIN)/python -m pytest -n auto --slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Rewrites the checked-in modules after a change to the compiler.
generated: .venv/.dev
	$(BIN)/python -m pytest tests/codegen/test_generated.py --update-generated

figures: .venv/.base
	$(BIN)/python docs/demo.py docs/maxwell.png
	$(BIN)/python docs/figures.py docs
	$(BIN)/python docs/beyond.py docs

# The measured fields need DATA, the folder that docs/benchmarks.md describes.
bench: .venv/.bench
	$(BIN)/python -m benchmarks.jobs $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.textbook
	$(if $(DATA),$(BIN)/python -m benchmarks.airborne $(DATA))
	$(if $(DATA),$(BIN)/python -m benchmarks.instruments $(DATA))
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.exact
	$(BIN)/python -m benchmarks.latency

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@
