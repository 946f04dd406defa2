# Each target first sets up .venv. `make DOLFINX=active|conda|wheel` says where DOLFINx comes from,
# and `make PYTHON=/path/to/python` names the interpreter. See docs/installation.md.
RUN := sh scripts/run.sh
# Each file stays in one process, so that its fixtures are made once.
SIDE_BY_SIDE := --numprocesses logical --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test docs bench bench-quick lab setup setup-docs setup-lab

demo: setup
	$(RUN) mreit simulate disc -o out/disc
	$(RUN) mreit reconstruct out/disc/case.toml -o out/demo
	@sh scripts/show.sh out/demo/summary.png

# The tests start Python some hundred times, and would compile the package for each.
test: export PYTHONDONTWRITEBYTECODE =
test: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) python -m mypy
	$(RUN) python -m pytest $(SIDE_BY_SIDE)
	$(RUN) mpirun -n 2 python -m pytest -m 'mpi and not slow' -p no:cacheprovider

# The sources are the whole checkout, so that the README, the manual and the demos link as they do in it.
docs: setup-docs
	$(RUN) python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs . build/docs
	@echo "The manual is in build/docs/index.html"

bench: setup
	$(RUN) python benchmarks/run.py

bench-quick: setup
	$(RUN) python benchmarks/run.py --quick

# Notebooks that exist are kept, as they may hold the user's changes.
lab: $(patsubst %.py,%.ipynb,$(wildcard demos/*.py)) | setup-lab
	$(RUN) python -m jupyterlab demos/00_start_here.ipynb $(if $(filter 0,$(shell id -u)),--allow-root)

demos/%.ipynb: | setup-lab
	$(RUN) python -m jupytext --from py:percent --to notebook demos/$*.py

setup:
	@sh scripts/install.sh test

setup-docs:
	@sh scripts/install.sh test docs

setup-lab:
	@sh scripts/install.sh test lab
