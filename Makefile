PYTHON ?= python3
CORES ?= 8
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet

.PHONY: all install test test-slurm test-conda test-engines test-plumed lint docs bench

all: install
	$(BIN)/python -m snakemake --cores $(CORES) $(ARGS)

install: .venv/installed

# Tests start hundreds of processes, and some machines forbid each to keep its bytecode.
test: install
	$(BIN)/python -m compileall -q lib workflow/scripts
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

test-slurm: install
	tests/slurm/run

test-conda: install
	tests/conda/run

test-engines: install
	tests/engines/run

test-plumed: install
	tests/plumed/run

lint: .venv/lint-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint --configfile config/smoke.yaml

docs: install
	$(BIN)/python docs/reference.py

bench: .venv/bench-installed
	$(BIN)/python benchmarks/run.py $(ARGS)

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed. Try: make PYTHON=python3.12")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --no-compile -r envs/requirements.txt
	$(BIN)/python -m compileall -qq -j0 -x /tests/ .venv/lib || true # on all cores, unlike pip
	$(PIP) --no-deps --no-build-isolation --editable .
	touch $@

.venv/%-installed: envs/%.txt .venv/installed
	$(PIP) -r $< -c envs/requirements.txt
	touch $@

docs/figures/rules.svg: workflow/Snakefile $(wildcard workflow/rules/*.smk) | install
	$(BIN)/snakemake --snakefile $< --configfile config/smoke.yaml --rulegraph | tred | dot -Tsvg -Granksep=0.3 >$@
