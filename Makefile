PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
APP := $(VENV)/.app
READY := $(VENV)/.development
CMDSTAN_ENV := $(CURDIR)/build/cmdstan
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist loadfile
LOWEST := build/lowest
# A cross-section of the tests, from reading a file to publishing it.
QUICK := tests/notebook tests/docs/test_notebook.py tests/posterior tests/charts/test_tables.py \
	tests/survey/files/test_formats.py tests/survey/test_reader.py tests/models/test_fay_herriot.py \
	tests/review/test_flags.py tests/release/test_rounding.py tests/sampling/test_contract.py \
	tests/jobs/test_atomic.py tests/cli/test_main.py tests/cli/test_validate.py

.PHONY: run test test-all quick test-lowest test-cmdstan cmdstan lint bench pins

run: $(APP)
	$(BIN)/sae app

test: $(READY)
	$(BIN)/$(PYTEST) -m "not slow" $(PYTEST_FLAGS)

test-all: $(READY)
	$(BIN)/$(PYTEST) $(PYTEST_FLAGS)

quick: $(READY)
	$(BIN)/$(PYTEST) $(QUICK) $(PYTEST_FLAGS)

# Needs uv. The oldest versions that pyproject.toml allows, with current tools for testing.
test-lowest:
	uv venv --quiet --clear --seed --python 3.11 $(LOWEST)
	uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --extra cmdstan --extra cluster \
		--output-file $(LOWEST)/pins.txt pyproject.toml >/dev/null
	uv pip install --quiet --python $(LOWEST) --requirement $(LOWEST)/pins.txt --editable '.[dev]'
	$(LOWEST)/bin/$(PYTEST) $(PYTEST_FLAGS)

# Needs micromamba. The first time, it compiles every model, which takes minutes.
test-cmdstan: $(READY) cmdstan
	SAE_REQUIRE_CMDSTAN=1 micromamba run --prefix "$(CMDSTAN_ENV)" $(BIN)/pytest tests/sampling $(PYTEST_FLAGS)

cmdstan:
	test -f "$(CMDSTAN_ENV)/bin/cmdstan/makefile" || micromamba create --yes --quiet --prefix "$(CMDSTAN_ENV)" \
		--override-channels --channel conda-forge cmdstan=2.39

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks.samplers
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale

# Needs uv. One file serves every supported Python and platform.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev --extra cmdstan --extra cluster --output-file requirements.txt pyproject.toml

# What the dashboard needs, and no more.
$(APP): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "SAE Counts needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(READY): $(APP)
	$(INSTALL) --editable '.[dev,cmdstan,cluster]'
	touch $@
