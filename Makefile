PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --only-binary :all: --constraint constraints.txt
# One thread for each of two workers, which would otherwise wait for each other's.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 TF_NUM_INTRAOP_THREADS=1 TF_NUM_INTEROP_THREADS=1
# glibc keeps freed memory, so that large arrays are not mapped afresh each time.
KEPT_MEMORY := MALLOC_MMAP_THRESHOLD_=268435456 MALLOC_TRIM_THRESHOLD_=1073741824
# Compiled modules are kept even where the environment says not to, since the tests start Python many times.
PYTEST = PYTHONDONTWRITEBYTECODE= $(ONE_THREAD) $(KEPT_MEMORY) $(1)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# The tests of the arithmetic, the settings, the selection, the fit and the outputs that need neither zfit nor Pythia.
QUICK := tests/physics tests/config tests/io/test_outputs.py tests/processors/test_selection.py \
	tests/inference/test_profile_walker.py tests/plots/test_result_text.py tests/plots/test_exports.py \
	tests/test_reference.py

.PHONY: measure install lint test test-quick test-oldest docs

measure: install
	$(BIN)/python benchmarks/headline.py fileset.json out

install: .venv/installed

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(call PYTEST,$(BIN))

test-quick: .venv/installed-test
	$(call PYTEST,$(BIN)) $(QUICK)

docs: .venv/installed-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/site
	@echo "The site is in build/site/index.html."

test-oldest:
	$(PYTHON) -m venv .venv/oldest
	sed -n '/^dependencies/,/^test/s/.*"\([a-z0-9]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv/oldest/bounds.txt
	.venv/oldest/bin/python -m pip install --quiet --only-binary :all: --constraint .venv/oldest/bounds.txt --editable '.[test]'
	$(call PYTEST,.venv/oldest/bin)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "energypeak needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(PIP) --editable .
	@touch $@

.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[test]'
	@touch $@ .venv/installed

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[docs]'
	@touch $@ .venv/installed
