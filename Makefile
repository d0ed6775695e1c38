# Every target sets up what it needs in $(VENV). Needs Python 3.11+ and a C++17 compiler.
PYTHON ?= python3
VENV ?= .venv
# The builds of the core, such as LEVELS=avx2 for a quicker edit cycle. Default: all.
LEVELS ?=

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
CPP := $(shell find cpp bench python tests examples -name '*.[ch]pp' -o -name '*.cu' -o -name '*.cuh')
BUILT := $(VENV)/.built-$(subst $() ,-,$(LEVELS))

.PHONY: demo test test-cpp test-gpu fuzz lint format docs bench bench-cpp install

demo: install
	$(BIN)/sensorsel demo

test: install $(VENV)/.group-test
	$(BIN)/pytest

# Needs doctest (Debian: doctest-dev).
test-cpp: $(VENV)/.group-build
	$(BIN)/cmake -S . -B build/tests -G Ninja -DSENSORSEL_TESTS=ON -DPython_EXECUTABLE=$(BIN)/python
	$(BIN)/cmake --build build/tests
	build/tests/cpp/tests/kernel_tests

# The back ends' contract, and then the benchmark. With no GPU, both say so and skip.
test-gpu: install $(VENV)/.group-test
	$(BIN)/pip install --quiet 'cupy-cuda13x[ctk]'
	$(BIN)/pytest -m gpu
	$(BIN)/python -m bench gpu

SECONDS ?= 120
fuzz: install $(VENV)/.group-fuzz
	for reader in table coords model; do $(BIN)/python -m tests.fuzz.readers $$reader $(SECONDS) || exit; done

docs: install $(VENV)/.group-test
	$(BIN)/python docs/make_api.py

lint: install $(VENV)/.group-lint $(VENV)/.group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)

format: $(VENV)/.group-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

# ONLY="greedy fit" runs those modules of bench/.
bench: install $(VENV)/.group-bench
	$(BIN)/python -m bench $(ONLY)

# Needs Google Benchmark (Debian: libbenchmark-dev).
bench-cpp: $(VENV)/.group-build
	$(BIN)/cmake -S . -B build/bench -G Ninja -DCMAKE_BUILD_TYPE=Release -DSENSORSEL_BENCHMARKS=ON \
		-DPython_EXECUTABLE=$(BIN)/python
	$(BIN)/cmake --build build/bench
	build/bench/bench/cpp/kernels

install: $(BUILT)

$(BUILT): $(VENV)/.group-build CMakeLists.txt $(wildcard cmake/*.cmake) $(filter cpp/bindings/% cpp/include/%,$(CPP))
	$(BIN)/pip install --no-build-isolation -e '.[demo,io]' -Cbuild-dir=build/python \
		'-Ccmake.define.SENSORSEL_LEVELS=$(subst $() ,;,$(LEVELS))'
	rm -f $(VENV)/.built-*
	touch $@

.PRECIOUS: $(VENV)/.group-%
$(VENV)/.group-%: pyproject.toml | $(VENV)/.created
	$(BIN)/pip install --quiet --group $*
	touch $@

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@
