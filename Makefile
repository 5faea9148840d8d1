# Every target sets up what it needs, in a virtual environment inside the checkout.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Exact versions to install beside the project, for test-versions and test-heavy.
PINS ?=
# The lower bounds in pyproject.toml. SciPy 1.11.0 was withdrawn.
OLDEST := numpy==1.26.0 pluggy==1.5.0 attrs==23.1.0 scipy==1.11.1 jax==0.4.30 jaxlib==0.4.30
# The newest SciPy and JAX are not built for older Pythons.
NEWEST_PYTHON ?= 3.13
TORCH ?= torch==2.13.0
TRACES ?= build/traces.json
# Test processes. Each gets one BLAS thread, or they would fight over the cores.
JOBS ?= auto
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n $(JOBS) --dist worksteal
# Much of pip's time goes on bytecode. This uses every core, and skips the libraries' own tests. A
# library may ship a file for another Python, so a failure is no error.
COMPILE := $(BIN)/python -W ignore -m compileall -qq -j0 -x '/tests/' $(VENV)/lib || true

.PHONY: demo docs test lint unit heavy jax bench traces
.PHONY: test-all test-released test-packaging test-heavy test-versions test-oldest test-newest

demo: $(VENV)/.core
	$(BIN)/optframe paper
	@echo
	$(BIN)/python docs/examples/demo.py

# A broken link, a page left out of the navigation or a faulty docstring fails the build.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build -f docs/site/mkdocs.yml
	@echo "To read it: $(PYTHON) -m http.server -b localhost -d build/site"

test: lint unit

test-all: test docs test-released test-packaging test-heavy test-versions

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Many tests start Python afresh. Where it may not write bytecode, each would compile the project.
unit: $(VENV)/.test
	@$(BIN)/python -m compileall -q optframe plugins/optframe_plugins
	$(PYTEST)

# The tests of each released commit, from git. tests/released/exceptions.toml lists the exceptions.
test-released: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m tests.released -q -n $(JOBS) --dist worksteal

test-packaging: $(VENV)/.test $(VENV)/.lint
	$(BIN)/pytest -q -m packaging tests/packaging

test-heavy:
	$(MAKE) heavy VENV=.venv-heavy PINS="$(TORCH)"

# In a process of their own, because JAX objects to the forks that other tests make.
heavy: $(VENV)/.test $(VENV)/.torch $(VENV)/.jax
	$(PYTEST) -m heavy

# The same tests without PyTorch, whose own are then skipped.
jax: $(VENV)/.test $(VENV)/.jax
	$(PYTEST) -m heavy

test-versions: test-oldest test-python-3.12 test-newest

test-oldest:
	$(MAKE) unit jax VENV=.venv-oldest PYTHON="$$(.ci/find-python 3.11)" PINS="$(OLDEST)"

test-newest:
	$(MAKE) unit jax VENV=.venv-$(NEWEST_PYTHON) PYTHON="$$(.ci/find-python $(NEWEST_PYTHON))"

test-python-%:
	$(MAKE) unit VENV=.venv-$* PYTHON="$$(.ci/find-python $*)"

bench: $(VENV)/.bench
	$(BIN)/python -m tests.benchmarks $(ARGS)

# The first call saves the traces, and later ones compare with them.
traces: $(VENV)/.test
	$(BIN)/python -m tests.benchmarks.traces $(if $(wildcard $(TRACES)),--against,--save) $(TRACES) $(ARGS)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --no-compile -e . $(PINS)
	@$(COMPILE)
	@touch $@

$(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install -q --no-compile -e ".[$*]" $(PINS)
	@$(COMPILE)
	@touch $@
