# Each target sets up what it needs: uv in .tools/ if it is not installed, then Python 3.12 and the packages in .venv/.
UV := $(or $(shell command -v uv),.tools/bin/uv)
BIN := .venv/bin
READY := .venv/.installed

.PHONY: bytecode demo quick test lint docs notebooks figures

demo: $(READY)
	$(BIN)/bayesdeg run models/alloy_a.toml --out out/alloy_a

quick: bytecode
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder -m quick

test: bytecode
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

# Many tests start a process, and each would compile the package afresh where Python is told to write no bytecode.
bytecode: $(READY)
	$(BIN)/python -m compileall -q bayesdeg

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . out/site

figures: $(READY)
	$(BIN)/python -m scripts.draw_figures

notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py

$(READY): pyproject.toml | $(UV)
	test -x $(BIN)/python || $(UV) venv .venv
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --editable ".[dev]"
	touch $@

# Run from outside the checkout, where .python-version could send pyenv's python3 to a version that is missing.
.tools/bin/uv:
	cd / && python3 -m venv "$(CURDIR)/.tools"
	.tools/bin/pip install --quiet uv
