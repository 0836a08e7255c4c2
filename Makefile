# Each target sets up what it needs in .venv.
#
#   make run                    the twin, its OPC UA server and the controller
#   make run ARGS="paper"       the same, with arguments for `linetwin run`
#   make test                   the tests; ARGS go to pytest
#   make node-plc               install node-opcua, a mock PLC and a client, for `make test`
#   make lint                   style, types and import layers
#   make run PYTHON=python3.12  choose the Python that a new .venv is made from

PYTHON ?= python3 python python3.13 python3.12 python3.11
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt
# Compiles and caches the controller's inner loops, so that its first start is quick.
COMPILE := $(BIN)/python -m linetwin simulate --solver dp --duration 2s >/dev/null
# A file's tests share their servers. Much of their time is spent waiting, so three fill two cores.
PARALLEL ?= --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: run test lint node-plc
# Two pips must not write to one environment at the same time.
.NOTPARALLEL:

# `exec` leaves no shell between make and the program, so Ctrl-C and SIGTERM reach it.
run: $(VENV)/installed-run
	@exec $(BIN)/python -m linetwin run $(ARGS)

# The tests against node-opcua skip without this. It needs Node 18 or newer, and npm.
node-plc: tests/node/node_modules/installed

tests/node/node_modules/installed: tests/node/package.json
	cd tests/node && npm install --no-audit --no-fund --ignore-scripts
	@touch $@

test: $(VENV)/installed-test $(VENV)/installed-run
	$(BIN)/python -m pytest $(PARALLEL) $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A stamp is written last, so an interrupted install is done again.
$(VENV)/installed-run: pyproject.toml constraints.txt $(VENV)/created
	$(INSTALL) --editable .
	$(COMPILE)
	@touch $@

$(VENV)/installed-test $(VENV)/installed-lint: $(VENV)/installed-%: pyproject.toml constraints.txt $(VENV)/created
	$(INSTALL) --editable ".[$*]"
	@touch $@

$(VENV)/created:
	@for python in $(PYTHON); do \
	  if "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
	    echo "Creating $(VENV) with $$("$$python" --version)"; \
	    "$$python" -m venv $(VENV) && touch $@ && exit 0; \
	    echo "error: $$python cannot create $(VENV). On Debian and Ubuntu, install python3-venv." >&2; \
	    exit 1; \
	  fi; \
	done; \
	echo "error: linetwin needs Python 3.11 or newer, and found none as: $(PYTHON)." >&2; \
	echo "Install one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.11" >&2; \
	exit 1
