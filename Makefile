# Each target creates the virtual environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard $(addprefix src/idsolve/_core/*.,pyx pxd h))
PYTEST := $(BIN)/python -m pytest -q -n auto --dist worksteal

.PHONY: demo test lint unit sanitize package benchmark clean

demo: .venv/user
	@mkdir -p build/demo
	$(BIN)/idsolve example oil build/demo/oil.xdsl
	$(BIN)/idsolve solve build/demo/oil.xdsl --method dfbnb
	$(BIN)/idsolve example maze build/demo/maze.json --stages 6
	$(BIN)/idsolve solve build/demo/maze.json

test: lint unit sanitize package

lint: .venv/developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint src/idsolve/_core
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

unit: .venv/developer
	$(PYTEST)

sanitize: .venv/developer
	sh tests/sanitize.sh $(PYTEST)

package: .venv/developer
	sh tests/package.sh $(BIN)/python

benchmark: .venv/developer
	$(BIN)/python -m pytest benchmarks

clean:
	rm -rf .venv build dist src/*.egg-info src/idsolve/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/user: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/developer: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	@touch $@ .venv/user
