PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Without cached bytecode, every process that a test or the demo starts compiles respd anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test soak lint docs benchmark wheel clean

demo: $(VENV)/.has-demo
	@exec $(BIN)/respd demo --speed 60 $(ARGS)

test: $(VENV)/.has-dev
	$(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

soak: $(VENV)/.has-dev
	$(BIN)/pytest -m soak --capture=no $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	$(BIN)/python docs/settings_tables.py

benchmark: $(VENV)/.has-dev
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/fit.py

wheel: $(VENV)/.has-demo
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("respd needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

# Compiling all of scipy would double the wait, and little of it is used.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	@touch $@
