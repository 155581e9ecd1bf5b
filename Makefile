PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel benchmark clean

demo: .venv/installed
	$(BIN)/qcdfit demo

test: lint wheel
	$(BIN)/pytest -n 2 -q

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The built wheel must work with no extra, in a new environment and outside the checkout.
wheel: .venv/installed-dev
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	$(BIN)/python -m build --outdir "$$work" . > "$$work/log" 2>&1 || { cat "$$work/log"; exit 1; }; \
	$(BIN)/python -m venv "$$work/env"; cd "$$work"; \
	env/bin/pip install --quiet --no-compile ./*.whl; \
	test -f env/lib/python3*/site-packages/qcdfit/py.typed; \
	env/bin/qcdfit demo > /dev/null; \
	env/bin/qcdfit fit results/demo/simulated.h5 --no-report > /dev/null

benchmark: .venv/installed-dev
	$(BIN)/python scripts/benchmark.py

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
