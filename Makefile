PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all test-install test-floors test-colab test-aarch64 test-sanitizers lint generated figures bench

demo: .venv/.base
	$(BIN)/python docs/demo.py generated/demo.png

test: .venv/.dev
	$(BIN)/python -m pytest -n auto

test-all: .venv/.dev
	$(BIN)/python -m pytest -n auto --slow

# Installs a wheel and a git URL into fresh environments, and checks the sdist.
test-install: .venv/.dev
	$(BIN)/python -m pytest --slow -v tests/test_install.py

# The tests, on the lowest versions that pyproject.toml allows or on Colab's. TESTS picks some.
test-floors test-colab: test-%:
	$(PYTHON) -m tests.environments $* .venv-$*
	.venv-$*/bin/python -m pytest -n auto $(TESTS)

# On Debian this needs qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.
test-aarch64: .venv/.dev
	qemu-aarch64 --version && aarch64-linux-gnu-gcc --version
	$(BIN)/python -m pytest --slow -v tests/codegen/test_other_machines.py

# The runtime's own C, and kernels of every kind, under GCC's address and undefined-behaviour checks.
test-sanitizers: .venv/.dev
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 CC=gcc CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
	$(BIN)/python -m pytest -s tests/runtime/inference/test_sampling.py tests/runtime/noise \
	  tests/runtime/solvers/test_states.py tests/runtime/solvers/test_large.py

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
	$(BIN)/python -m benchmarks.posterior
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.compilers
	$(BIN)/python -m benchmarks.exact
	$(BIN)/python -m benchmarks.latency

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml. Most of what they install is never imported, so
# compiling it would be a waste.
.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@
