PYTHON ?= python3
BIN := .venv/bin
# A test process for each core, so more threads in its libraries would only compete.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick lint figure reference floors

demo: .venv/.installed
	rm -rf runs/demo
	$(BIN)/simhub run scenarios/demo.toml --out runs/demo

test: .venv/.installed-dev
	$(PYTEST)

quick: .venv/.installed-dev
	$(PYTEST) tests/test_layout.py tests/base tests/core tests/study tests/simulate/test_known_answers.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests on the oldest release of each dependency that pyproject.toml allows. TESTS picks some.
floors:
	$(PYTHON) -m venv --clear .venv-floors
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv-floors/floors.txt
	.venv-floors/bin/python -m pip install --quiet --disable-pip-version-check --constraint .venv-floors/floors.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-floors/kernels $(subst $(BIN),.venv-floors/bin,$(PYTEST)) $(TESTS)

reference: .venv/.installed-dev
	$(BIN)/python -m tests.reference

figure: .venv/.installed
	$(BIN)/python -m analysis.readme_figure

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simhub needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/.installed
