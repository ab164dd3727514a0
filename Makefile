PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip --disable-pip-version-check
CHECK := "$(BIN)/python" tools/check_install.py
VENV := .venv/pyvenv.cfg
# The stamp lives in the build directory, so removing either that or .venv redoes the install.
INSTALLED := build/dev/.installed
# The builds for other compilers and processors take the C that Cython has written here.
TRANSLATED = $(CURDIR)/build/dev
CLANG = clang

# The commits of the dashboard and of a comparison, and the slowing that counts as a regression.
RANGE = $(shell git log --reverse --format=%H -- asv.conf.json | head -n 1)..HEAD
STEPS = 5
BASE = HEAD~1
NEW = HEAD
FACTOR = 1.25

export PATH := $(BIN):$(PATH)

# $(call install,EXPRESSION) installs a list of requirements from pyproject.toml, which the expression knows as p.
install = "$(BIN)/python" -c "import subprocess, sys, tomllib; p = tomllib.load(open('pyproject.toml', 'rb')); \
	sys.exit(subprocess.call([sys.executable, '-m', 'pip', '--disable-pip-version-check', 'install', '-q', *$(1)]))"

.PHONY: setup demo test test-frameworks lint docs sanitize fuzz baseline tables bench dashboard compare asv-machine dist sdist wheel
.PHONY: translate clang aarch64 build-speed wheel-sanitize wheel-baseline wheel-clang
.PHONY: asl wheel-check oldest-check sdist-check git-check release-check
.NOTPARALLEL:

setup: $(INSTALLED)

demo: setup
	"$(BIN)/python" -m fastvi demo

test: setup
	"$(BIN)/python" -m pytest $(PYTEST_ARGS)

# On Linux, pip takes PyTorch's large CUDA build unless it is shown the CPU one, or that is installed already.
test-frameworks: setup .venv/.extra-test-frameworks
	"$(BIN)/python" -c "import jax, torch; print('JAX', jax.__version__, 'and PyTorch', torch.__version__)"
	"$(BIN)/python" -m pytest tests/frameworks $(PYTEST_ARGS)

# The AMPL Solver Library, for the tests and benchmarks that find it through FASTVI_ASL.
asl: build/asl/include/asl/asl.h

build/asl/include/asl/asl.h:
	micromamba create -q -y -p "$(CURDIR)/build/asl" -c conda-forge ampl-asl

lint: .venv/.extra-lint
	"$(BIN)/ruff" check .
	find . \( -name '.?*' -o -name build \) -prune -o \( -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' \) \
		-exec "$(BIN)/cython-lint" {} +
	"$(BIN)/mypy" fastvi

# The reference is read from the sources, so this compiles nothing.
docs: .venv/.extra-docs
	"$(BIN)/mkdocs" build
	@echo "To see it: open build/site/index.html, or run .venv/bin/mkdocs serve"

sanitize: wheel-sanitize
	$(CHECK) sanitize $(PYTEST_ARGS)

fuzz: wheel-sanitize
	$(CHECK) fuzz $(FUZZ_ARGS)

baseline clang: %: wheel-%
	$(CHECK) $@ $(PYTEST_ARGS)

aarch64: translate .venv/.tools
	"$(BIN)/python" tools/check_aarch64.py "$(TRANSLATED)" $(PYTEST_ARGS)

build-speed: wheel wheel-clang wheel-baseline
	"$(BIN)/python" -m benchmarks.build_speed $(SPEED_ARGS)

translate: setup
	"$(BIN)/ninja" --quiet -C build/dev

# These builds each keep a directory, so that only what has changed is compiled again.
wheel-sanitize: OPTIONS = checks=true b_sanitize=address,undefined b_lundef=false optimization=1 debug=true
wheel-baseline: OPTIONS = simd=false openmp=disabled translated="$$translated"
wheel-clang: OPTIONS = openmp=enabled translated="$$translated"
wheel-clang: COMPILER = CC="$(CLANG)"
wheel-baseline wheel-clang: translate
wheel-sanitize wheel-baseline wheel-clang: wheel-%: .venv/.tools
	rm -rf build/$*-wheel
	translated="$(TRANSLATED)"; $(COMPILER) $(PIP) wheel -q --no-deps --no-build-isolation -Cbuild-dir=build/$* \
		$(OPTIONS:%=-Csetup-args=-D%) -w build/$*-wheel .

tables: setup
	"$(BIN)/python" -m benchmarks.paper_tables

# asv builds commits, not the working tree.
bench: asv-machine
	"$(BIN)/asv" run --show-stderr $(ASV_ARGS) 'HEAD^!'

# asv exits with 2 if a benchmark failed, as one does on a commit that cannot yet solve its problem.
dashboard: asv-machine
	"$(BIN)/asv" run --steps $(STEPS) --skip-existing-commits $(ASV_ARGS) $(RANGE) || test $$? -eq 2
	"$(BIN)/asv" publish
	@echo "To see it: .venv/bin/asv preview --browser"

compare: asv-machine
	"$(BIN)/asv" continuous --split --factor $(FACTOR) $(ASV_ARGS) $(BASE) $(NEW)

asv-machine: .venv/.extra-bench
	"$(BIN)/asv" machine --yes

dist: sdist wheel

# Like asv, this takes the last commit.
sdist: setup .venv/.extra-release
	rm -f dist/*.tar.gz
	"$(BIN)/python" -m build --sdist --no-isolation

# From the development build, so nothing is compiled twice. On Linux, auditwheel bundles libgomp.
wheel: setup .venv/.extra-release
	rm -rf dist/*.whl build/wheel
	$(PIP) wheel -q --no-deps --no-build-isolation -Cbuild-dir=build/dev -w build/wheel .
ifeq ($(shell uname),Linux)
	"$(BIN)/auditwheel" repair --strip -w dist build/wheel/*.whl
else
	mkdir -p dist && cp build/wheel/*.whl dist
endif

wheel-check: wheel
	$(CHECK) wheel

oldest-check: wheel
	$(CHECK) oldest $(PYTEST_ARGS)

# These two compile everything again, as a user's install does.
sdist-check: sdist
	$(CHECK) sdist

git-check: $(VENV)
	$(CHECK) git

release-check: wheel-check oldest-check sdist-check git-check

$(VENV):
	$(PYTHON) -m venv .venv

.venv/.tools: pyproject.toml $(VENV)
	@echo "Installing the build tools"
	@$(call install,p['build-system']['requires'] + ['ninja'])
	@touch $@

# Importing fastvi rebuilds what has changed.
$(INSTALLED): .venv/.tools
	@echo "Compiling fastvi, which takes a few minutes"
	$(PIP) install -q --no-build-isolation -Cbuild-dir=build/dev -e '.[test]'
	@touch $@

# An extra's tools, without building fastvi.
.venv/.extra-%: pyproject.toml $(VENV)
	@echo "Installing the $* tools"
	@$(call install,p['project']['dependencies'] + p['project']['optional-dependencies']['$*'])
	@touch $@
