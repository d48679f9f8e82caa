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

# The kernels' tests under AddressSanitizer, in the plain build and in this CPU's own.
SANITIZED := -std=c++17 -O1 -g -fPIC -shared -fno-strict-aliasing \
	-fsanitize=address,undefined -fno-sanitize-recover=all
UNDER_SANITIZER := ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)"
test-memory: .venv/.tests
	for target in "" -march=native; do \
		$(CXX) $(SANITIZED) $$target superpoint_core/native/kernels/*.cpp -o .venv/checked.so && \
		$(UNDER_SANITIZER) SUPERPOINT_KERNELS=.venv/checked.so \
			$(BIN)/python -m pytest -s test/test_kernels*.py || exit 1; \
	done
	$(CXX) $(SANITIZED) superpoint_core/native/odometry/*.cpp -o .venv/checked.so
	$(UNDER_SANITIZER) $(BIN)/python -m pytest -s test/test_odometry.py --odometry-library .venv/checked.so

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
