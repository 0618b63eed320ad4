PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks notebooks docs

demo: .venv/.core
	@$(BIN)/sdp solve examples/problems/queue-one-room.toml --plot policy.png
	@echo "The policy map is in policy.png."

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: .venv/.benchmarks
	$(BIN)/python benchmarks/run.py

notebooks: .venv/.dev
	$(BIN)/python notebooks/refresh.py

docs: .venv/.docs
	$(BIN)/python -m docs._site.build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sdp needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev .venv/.benchmarks .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/.core
