PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
QUICK_TESTS := tests/solver_core tests/visolve tests/service/cluster/test_address.py \
	$(addprefix tests/service/,http/test_http.py http/test_proxy.py http/test_sharing.py jobs/test_jobs.py jobs/test_store.py)

.PHONY: run test test-lowest wheels lint bench

run: $(VENV)/.run
	$(BIN)/visolve serve $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest $(ARGS)

# The quick tests, in an environment of their own that has the lowest version of every dependency.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)/lowest
	$(PYTHON) tests/support/requirements.py lowest > $(VENV)/lowest/constraints.txt
	$(VENV)/lowest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(VENV)/lowest/constraints.txt ".[cluster]" pandas pyomo pytest
	$(VENV)/lowest/bin/pytest $(QUICK_TESTS) $(ARGS)

wheels: $(VENV)/.test
	$(BIN)/python tests/support/requirements.py wheels

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.speed $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp stands for an install, and is redone when the dependencies change.
$(VENV)/.run: TARGET = .
$(VENV)/.test: TARGET = .[cluster,test]
$(VENV)/.dev: TARGET = .[cluster,test,dev]
$(VENV)/.run $(VENV)/.test $(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable "$(TARGET)"
	touch $@
