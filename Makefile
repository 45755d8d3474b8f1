PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLAYER ?= .venv-player
FLOORS ?= .venv-floors
WORKERS ?= 2
# By file, since the tests of a file share slow fixtures.
IN_PARALLEL := --numprocesses $(WORKERS) --dist loadfile
INSTALLED_FROM := constraints.txt setup.py scoreperf/synthesizer/engine/_c_loops.c

# Through the environment, the lock also reaches the pip that sets up an isolated build. Newer pips
# read the second name there. It is a URL because pip splits a path at its spaces.
SPACE := $() $()
url = file://$(subst $(SPACE),%20,$(1))
LOCK := $(call url,$(CURDIR)/constraints.txt)
export PIP_CONSTRAINT := $(LOCK)
export PIP_BUILD_CONSTRAINT := $(LOCK)

.PHONY: demo example test types tools wheel-test player-test newest-test sanitizer-test floors picture lock clean

demo: $(PLAYER)/.installed
	$(PLAYER)/bin/scoreperf perform examples/prelude.mid --audio out/prelude.wav --midi out/prelude.mid
	@echo "Wrote out/prelude.wav and out/prelude.mid"

# The README's example, literal beside performed.
example: $(VENV)/.developer
	$(BIN)/python tools/example.py docs

test: $(VENV)/.developer node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	npm run --silent check
	$(MAKE) --no-print-directory --jobs $(WORKERS) $(ALSO) wheel-test player-test types sanitizer-test
	$(BIN)/pytest $(IN_PARALLEL)

types: $(VENV)/.developer
	$(BIN)/mypy

# Browsers and npm for the pages, and the programs that the readers are compared with.
tools: $(VENV)/.developer
	PYTHON=$(BIN)/python sh tests/install_tools.sh

node_modules/.installed: package-lock.json | tools
	npm ci --no-audit --no-fund
	@touch $@

# The built wheel, without the `train` extra, used from outside the checkout.
wheel-test: $(VENV)/.developer
	PYTHON=$(BIN)/python sh tests/check_wheel.sh

# The small install, used from outside the checkout.
player-test: $(VENV)/.developer
	PYTHON=$(BIN)/python sh tests/check_player.sh

# The same on the newest Python that micromamba can get, with the newest of every requirement.
newest-test:
	env -u PIP_CONSTRAINT -u PIP_BUILD_CONSTRAINT sh tests/check_newest.sh

# The engine's C under the address and undefined-behaviour sanitizers.
sanitizer-test: $(VENV)/.developer
	PYTHON=$(BIN)/python sh tests/check_sanitizers.sh

# The tests, with each requirement at the lowest version that pyproject.toml allows.
floors: $(FLOORS)/.installed
	PYTHON=$(FLOORS)/bin/python sh tests/install_tools.sh
	$(FLOORS)/bin/python -m pytest $(IN_PARALLEL) $(TESTS)

$(FLOORS)/.installed: export PIP_CONSTRAINT = $(call url,$(abspath $(FLOORS))/floors.txt)
$(FLOORS)/.installed: export PIP_BUILD_CONSTRAINT = $(PIP_CONSTRAINT)
$(FLOORS)/.installed: pyproject.toml tools/floors.py
	$(PYTHON) -m venv $(FLOORS)
	$(PYTHON) tools/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --editable '.[train,live,dev]'
	@touch $@

# The README's picture of the editor.
picture: tools
	$(BIN)/python tools/editor_picture.py

# Pins what pyproject.toml has gained; `make lock UPGRADE=1` takes the newest of everything.
lock:
	$(PYTHON) tools/lock.py $(if $(UPGRADE),--upgrade)

# The lock is for Python 3.11. For a later one, some of its versions have no wheels.
$(PLAYER)/.installed: $(INSTALLED_FROM) player/pyproject.toml player/setup.py
	$(PYTHON) -m venv $(PLAYER)
	$(PYTHON) --version | grep -qF ' 3.11.' || unset PIP_CONSTRAINT PIP_BUILD_CONSTRAINT; \
	$(PLAYER)/bin/python -m pip install --quiet --editable ./player
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.developer: $(INSTALLED_FROM) pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[train,live,dev]'
	@touch $@

clean:
	rm -rf $(VENV) $(PLAYER) $(FLOORS) node_modules out build dist *.egg-info
	rm -rf player/build player/*.egg-info
	rm -f scoreperf/synthesizer/engine/_c_loops*.so
