PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-long lint docs docs-output

demo: $(VENV)/.demo
	$(BIN)/python -m jaxsv.demo

# Compilation is most of the time, so the workers share what they compile.
test test-long: export JAXSV_CACHE = $(abspath $(VENV))/cache
# The compiler allocates all the time, so glibc keeps what is freed and asks for large pages.
test test-long: export GLIBC_TUNABLES = $(MALLOC_PAGES):$(MALLOC_REUSE)
MALLOC_PAGES = glibc.malloc.hugetlb=1:glibc.malloc.top_pad=67108864:glibc.malloc.mmap_threshold=33554432
MALLOC_REUSE = glibc.malloc.trim_threshold=1073741824:glibc.malloc.tcache_count=1000
# The workers fill the cores, so spare threads of NumPy would only spin.
test test-long: export OPENBLAS_NUM_THREADS = 1
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4

test: $(VENV)/.test
	$(PYTEST) --dist loadfile -m "not long" $(ARGS)

# The tests that take longest: most checks of exactness, the notebooks, and clusters.
# Neighbouring tests share programs, so a worker takes a run of them.
test-long: $(VENV)/.test
	$(PYTEST) --dist worksteal -m long $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@# Only a family may test the type of a model.
	! grep -rnE --include='*.py' --exclude-dir=families 'isinstance\(.*Model\b' jaxsv

# Any warning, such as a broken link, fails the build.
docs: $(VENV)/.docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs -d build/doctrees -E . build/docs
	@echo "Open build/docs/index.html"

docs-output: $(VENV)/.notebooks
	$(BIN)/python docs/examples.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxsv needs Python 3.11 or later. Name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(PIP_ARGS) --editable ".[$*]"
	@touch $@
