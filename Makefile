PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist loadfile

.PHONY: demo test test-slow test-all lint notebooks benchmark reference docs pictures accelerators

demo: .venv/installed-m3
	$(BIN)/python -m benchmarks.demo

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(PYTEST) -m slow

test-all: test test-slow

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-test
	$(BIN)/python notebooks/run.py $(NOTEBOOK_FLAGS)

reference: .venv/installed-test
	$(BIN)/python docs/reference.py

docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

pictures: .venv/installed-test
	$(BIN)/python docs/pictures.py

# The peers pin older packages than the tests use, so they get an environment of their own.
benchmark: .venv-bench/installed .venv-newest/installed
	.venv-bench/bin/python -m benchmarks $(SECTIONS)

# Compiles for an A100 and a TPU v5e, which needs neither. The compilers are large, so they live apart.
accelerators: .venv-accelerators/installed
	bash benchmarks/accelerators/run $(ACCELERATOR_FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@

.venv-bench/installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable ".[bench]"
	touch $@

.venv-accelerators/installed: pyproject.toml benchmarks/accelerators/requirements.txt
	$(PYTHON) -m venv .venv-accelerators
	.venv-accelerators/bin/python -m pip install --quiet --no-compile --editable . -r benchmarks/accelerators/requirements.txt
	touch $@

# The newest JAX needs a newer Python. Without one, the benchmark says that it was not measured.
.venv-newest/installed: pyproject.toml
	if python=$$(bash .ci/find-python 3.13 3.14 3.12); then \
	  "$$python" -m venv .venv-newest && .venv-newest/bin/python -m pip install --quiet --editable . && touch $@; \
	fi
