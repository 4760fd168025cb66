PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-long lint

demo: $(VENV)/.demo
	$(BIN)/python -m jaxsv.demo

# Compilation is most of the time, so the workers share what they compile.
test test-long: export JAXSV_CACHE = $(abspath $(VENV))/cache
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4

test: $(VENV)/.test
	$(PYTEST) --dist loadfile -m "not long" $(ARGS)

# The tests that take longest: most checks of exactness, the notebooks, and clusters.
test-long: $(VENV)/.test
	$(PYTEST) --maxschedchunk 1 -m long $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxsv needs Python 3.11 or later. Name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(PIP_ARGS) --editable ".[$*]"
	@touch $@
