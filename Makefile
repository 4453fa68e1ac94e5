# Every target creates .venv when it is missing. Pass options as in: make reproduce ARGS="--profile full"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup reproduce test lab bench data

setup: .venv/ready

.venv/ready: pyproject.toml requirements.txt constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("pcglib needs Python 3.11 or newer: set PYTHON" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	@# Numba compiles each kernel once and keeps it on disk. Do that now, not in someone's first command.
	$(BIN)/python -c 'import pcglib.simulate as s, pcglib as p; r = s.heart(2, fs=1000).recording; p.emd(r); p.segment(r)'
	touch $@

data: setup
	$(BIN)/pcglib data fetch $(ARGS)

reproduce: setup
	$(BIN)/pcglib reproduce $(ARGS)

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest $(ARGS)

# Kernels start in notebooks/, so the data folder has to be absolute. The notebooks ask for the kernel
# "python3", and the one in .venv must win over any that the user has registered. The two
# options keep JupyterLab itself off the network.
lab: setup
	if [ -d "$$PCGLIB_DATA" ]; then PCGLIB_DATA=$$(cd "$$PCGLIB_DATA" && pwd); fi; \
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter-lab notebooks --LabApp.extension_manager=readonly \
		--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate $(ARGS)

bench: setup
	$(BIN)/python -m benchmarks $(ARGS)
