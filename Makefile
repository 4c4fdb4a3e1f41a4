PYTHON ?= python3
VENV ?= .venv
TEST_WORKERS ?= 2

export PATH := $(abspath $(VENV))/bin:$(PATH)
export DVC_NO_ANALYTICS := true
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
TORCH := $(shell grep '^torch==' requirements.txt)
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n $(TEST_WORKERS) --dist loadfile --no-loadscope-reorder

.PHONY: run test check lint install

run: install
	@# DVC needs a git repository, which a downloaded archive is not.
	@git rev-parse --git-dir >/dev/null 2>&1 || git init --quiet
	$(BIN)/dvc repro demonstrate
	@# A training takes one core, and DVC runs one stage at a time.
	$(BIN)/dvc stage list --name-only train | sort -r \
	  | xargs -n 1 -P 2 $(BIN)/dvc --wait-for-lock repro --single-item
	$(BIN)/dvc repro
	@$(BIN)/python -m gridmimic.workflow.commands.dvc_stages report

test: lint
	$(PYTEST)

# Leaves out the tests that train or start processes.
check: lint
	$(PYTEST) -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(VENV)/.installed

# On Linux, PyPI's torch brings 3 GB of CUDA. So look for the CPU build first: where pip is set
# up to look, then on PyTorch's index. If neither has one (macOS), requirements.txt takes PyPI's.
$(VENV)/.installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gridmimic needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) install --quiet --no-deps '$(TORCH)+cpu' 2>/dev/null \
	  || $(PIP) install --quiet --no-deps '$(TORCH)+cpu' --retries 1 --index-url https://download.pytorch.org/whl/cpu 2>/dev/null \
	  || echo "No separate CPU build of torch for this machine; taking PyPI's."
	$(PIP) install --requirement requirements.txt
	$(PIP) install --quiet --no-deps --editable .
	touch $@
