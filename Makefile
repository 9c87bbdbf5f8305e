# Needs only Python 3.11 or later. Python 3.11 gets PyMC 5; later ones get PyMC 6.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal
# A cache of PyTensor's that two of its versions share can give wrong numbers.
export PYTENSOR_FLAGS ?= base_compiledir=$(abspath $(VENV))/pytensor

.PHONY: demo test thorough long lint surface benchmarks clean

demo: $(VENV)/.examples
	$(BIN)/stzoo demo

test: $(VENV)/.dev
	$(PYTEST) $(TESTS)

thorough: $(VENV)/.dev
	$(PYTEST) -m 'thorough and not long' $(TESTS)

long: $(VENV)/.dev
	$(PYTEST) -m long $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

surface: $(VENV)/.dev
	$(BIN)/python -m tests.surface

BENCHMARKS ?= speed calibration scaling reading \
	tfr tfr_speed tfr_regions tfr_groups tfr_surveys \
	stm_tables stm_forecasts stm_pipeline stm_regional stm_large stm_speed stm_counts \
	sfc_portugal sfc_sensitivity sfc_large \
	sppm_maps sppm_speed sppm_further_mode sppm_simulation sppm_iterations \
	gsdfm_counts gsdfm_simulations gsdfm_rain gsdfm_holdouts gsdfm_size \
	imputation_holdouts imputation_austria imputation_europe

benchmarks: $(VENV)/.benchmarks
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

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
