# Every target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
OPENMPI ?= build/openmpi
TEST_JOBS ?= 2
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

SOURCES := pyproject.toml CMakeLists.txt $(shell find src cuda cmake -type f -not -name '*.pyc' 2>/dev/null)
CXX_FILES := $(shell find src cuda tests benchmarks examples -type f \( -name '*.[ch]pp' -o -name '*.cu' -o -name '*.cuh' -o -name '*.[ch]' \) 2>/dev/null)

.PHONY: demo test test-install test-macos test-openmpi test-qemu test-slurm test-tsan test-windows bench gpu docs lint format clean

demo: $(VENV)/.built
	$(BIN)/pyopso run rastrigin --dim 30 --shift 1.5 --seed 1
	$(BIN)/pyopso run examples/spring.toml

test: $(VENV)/.built $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses=$(TEST_JOBS) --dist=loadfile $(PYTEST_FLAGS)

# Slow checks, which need more than a compiler: see CONTRIBUTING.md.
test-macos: $(VENV)/.macos
test-install test-macos test-qemu test-slurm test-tsan test-windows: \
    test-%: $(VENV)/.built $(VENV)/.test $(VENV)/.release
	CI=true $(BIN)/python -m pytest tests/platforms/test_$*.py $(PYTEST_FLAGS)

test-openmpi: $(VENV)/.built $(VENV)/.test $(OPENMPI)/bin/ompi_info
	PYOPSO_TEST_OPENMPI=$(abspath $(OPENMPI)) $(BIN)/python -m pytest tests/parallel/test_*mpi*.py $(PYTEST_FLAGS)

build/openmpi/bin/ompi_info:
	micromamba create --yes --quiet --prefix $(abspath build/openmpi) --channel conda-forge openmpi

bench: $(VENV)/.built $(VENV)/.test $(VENV)/.bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest benchmarks $(PYTEST_FLAGS)

# The tests and the benchmark that need a GPU. They say why they skip.
gpu: $(VENV)/.built $(VENV)/.test $(VENV)/.gpu
	$(BIN)/python -m pytest -rs -s tests/cuda benchmarks/speed/test_cuda_speed.py $(PYTEST_FLAGS)

# The manual, as a site in build/site.
docs: $(VENV)/.built $(VENV)/.docs
	$(BIN)/python docs/pages.py draw build/pictures
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs -d build/doctrees . build/site

lint: $(VENV)/.built $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir build/mypy-windows
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/python .ci/tidy.py build/make

format: $(VENV)/.lint
	$(BIN)/python docs/write_help.py
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(CXX_FILES)

clean:
	rm -rf build dist $(VENV)

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	touch $@

# A dependency group of pyproject.toml.
$(addprefix $(VENV)/.,build test bench docs lint release macos gpu nvcc): \
    $(VENV)/.%: pyproject.toml | $(VENV)/.created
	$(BIN)/python -m pip install --quiet --group $*
	touch $@

# The build folder is kept, so that a change recompiles only what it touches.
$(VENV)/.built: $(SOURCES) $(VENV)/.build
	$(BIN)/python -m pip install --no-build-isolation -Cbuild-dir=build/make $(BUILD_FLAGS) .
	touch $@
