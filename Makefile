PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
DATA ?= ../shared/data
export PATH := $(BIN):$(PATH)
# pip compiles nothing here, so Python must keep what it compiles, or every import is slow.
unexport PYTHONDONTWRITEBYTECODE

# mpi4jax looks for CUDA's headers beside nvcc, which fails when nvcc is a wrapper elsewhere.
ifneq ($(wildcard /usr/local/cuda/include),)
export CUDA_PATH ?= /usr/local/cuda
endif

# Numba compiles while pip works, and the linters run beside the tests.
MAKEFLAGS += --jobs=2

.PHONY: example test lint pytest bench bench-full

example: $(VENV)/.compiled
	$(BIN)/kcenter solve examples/towns.csv -k 4

test: lint pytest

pytest: $(VENV)/.test $(VENV)/.compiled
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(DATA) $(if $(REAL),--real $(REAL))

bench-full: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(DATA) $(if $(REAL),--real $(REAL)) --full --write

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.compiled: $(VENV)/.core
	$(BIN)/python -m kcjax.cover.precompile
	touch $@

# mpi4jax builds from source, and needs mpich's compiler wrapper on PATH first. It only forwards
# calls, so it is not optimised; that, and reusing the JAX just installed, saves minutes.
$(VENV)/.mpi: $(VENV)/.core
	$(PIP) mpich mpi4py nanobind setuptools wheel
	CFLAGS="-O0 -g0" CXXFLAGS="-O0 -g0" $(PIP) --no-build-isolation mpi4jax
	touch $@

$(VENV)/.test: REUSE = --no-build-isolation
$(VENV)/.test $(VENV)/.bench: $(VENV)/.mpi
	$(PIP) $(REUSE) --editable ".[$(patsubst .%,%,$(notdir $@))]"
	touch $@
