# Needs only Python 3.11 or later. Python 3.11 gets PyMC 5; later ones get PyMC 6.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A cache of PyTensor's that two of its versions share can give wrong numbers.
export PYTENSOR_FLAGS ?= base_compiledir=$(abspath $(VENV))/pytensor

.PHONY: demo test thorough lint benchmarks clean

demo: $(VENV)/.examples
	$(BIN)/stzoo demo

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(TESTS)

thorough:
	$(MAKE) test TESTS='-m thorough'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks.tfr
	$(BIN)/python -m benchmarks.tfr_speed
	$(BIN)/python -m benchmarks.tfr_calibration
	$(BIN)/python -m benchmarks.stm_tables
	$(BIN)/python -m benchmarks.stm_speed
	$(BIN)/python -m benchmarks.stm_large
	$(BIN)/python -m benchmarks.sfc_portugal
	$(BIN)/python -m benchmarks.sfc_sensitivity
	$(BIN)/python -m benchmarks.sfc_calibration
	$(BIN)/python -m benchmarks.sfc_large
	$(BIN)/python -m benchmarks.sppm_maps
	$(BIN)/python -m benchmarks.sppm_simulation
	$(BIN)/python -m benchmarks.sppm_speed
	$(BIN)/python -m benchmarks.sppm_calibration
	$(BIN)/python -m benchmarks.gsdfm_counts
	$(BIN)/python -m benchmarks.gsdfm_rain
	$(BIN)/python -m benchmarks.gsdfm_speed
	$(BIN)/python -m benchmarks.gsdfm_calibration
	$(BIN)/python -m benchmarks.imputation_holdouts
	$(BIN)/python -m benchmarks.imputation_austria
	$(BIN)/python -m benchmarks.imputation_speed
	$(BIN)/python -m benchmarks.imputation_calibration

clean:
	rm -rf .venv .venv-3.* stzoo-demo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"stzoo needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.examples $(VENV)/.dev $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	@echo "Installing stzoo and its dependencies into $(VENV). This takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
