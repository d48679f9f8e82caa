PYTHON ?= python3
SOURCE ?=
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
PACKAGING := pyproject.toml requirements.txt setup.py CMakeLists.txt package.xml \
	$(wildcard cmake/* msg/* srv/* test/tf2-msgs/*.* launch/*.py config/* scripts/* include/*/*) \
	$(wildcard superpoint_core/native/*/*pp)

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export ORT_DISABLE_TELEMETRY := 1
export HF_HUB_OFFLINE := 1
# A sourced ROS workspace would shadow the wheels in .venv.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH

.PHONY: demo test test-arm test-memory lint install

demo: install
	$(BIN)/python -m superpoint_ros.demo "$(SOURCE)" $(ARGS)

test: .venv/.tests lint
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

test-arm:
	test/emulate_arm.sh $(ARGS)

test-memory: .venv/.tests
	test/check_memory.sh $(BIN)/python

lint: .venv/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/.installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: $(PACKAGING) | $(BIN)/python
	@echo "Setting up .venv; the first time takes a few minutes."
	$(PIP) --editable ".[ros,demo]"
	touch $@

# Compiling all of torch and transformers takes minutes; Python caches the little that is imported.
unexport PYTHONDONTWRITEBYTECODE
.venv/.tests: .venv/.installed test/requirements.txt
	$(PIP) --no-compile -r test/requirements.txt
	$(PIP) --no-compile --no-deps -r test/requirements-no-deps.txt
	touch $@
