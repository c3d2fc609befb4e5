# Each target sets up what it needs. demo and test need only Python 3.11 or later.
PYTHON ?= python3
PYTHONS ?= $(PYTHON)
ARGS ?=

.PHONY: demo test lint docs interop differential matrix vectors bench load fuzz release-check clean

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py .demo

test: .venv/ready
	.venv/bin/python -m pytest -n auto $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-logo

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict

interop: stacks
	.venv-interop/bin/python -m pytest -n auto interop $(ARGS)

differential: .venv-interop/ready interop/go/peer
	.venv-interop/bin/python -m interop.differential $(ARGS)

matrix: stacks
	.venv-interop/bin/python -m interop.matrix $(ARGS)

vectors: interop/go/peer
	interop/go/peer vectors > interop/vectors/go-libp2p.json

bench: .venv-interop/ready interop/go/peer interop/js/node_modules interop/rust/target/debug/peer
	.venv-interop/bin/python -m interop.bench $(ARGS)

load: .venv/ready
	.venv/bin/python -m interop.bench.load $(ARGS)

fuzz: .venv-fuzz/ready
	.venv-fuzz/bin/python -m tests.fuzz $(ARGS)

release-check:
	.ci/release-check $(PYTHONS)

clean:
	rm -rf .venv .venv-* .fuzz site interop/go/peer interop/js/node_modules interop/rust/target
	rm -f interop/programs/programs interop/go/box/box

.venv/ready: EXTRAS = [test,lint]
.venv-interop/ready: EXTRAS = [test,interop]
.venv-fuzz/ready: EXTRAS = [fuzz]
.venv-docs/ready: EXTRAS = [docs]
.venv/ready .venv-demo/ready .venv-docs/ready .venv-interop/ready .venv-fuzz/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)'
	touch $@

.PHONY: stacks
stacks: .venv-interop/ready interop/go/peer interop/js/node_modules interop/rust/target/debug/peer
stacks: interop/programs/programs interop/go/box/box

interop/programs/programs: $(wildcard interop/programs/*.go) interop/programs/go.mod
	cd interop/programs && CGO_ENABLED=0 go build -o programs .

interop/go/peer: $(wildcard interop/go/*.go) interop/go/go.mod
	cd interop/go && go build -o peer .

interop/go/box/box: interop/go/box/main.go interop/go/go.mod
	cd interop/go && go build -o box/box ./box

interop/js/node_modules: interop/js/package-lock.json
	cd interop/js && npm ci --no-audit --no-fund
	touch $@

interop/rust/target/debug/peer: interop/rust/Cargo.toml $(wildcard interop/rust/src/*.rs interop/rust/src/bin/*.rs)
	cd interop/rust && cargo build --quiet
	touch $@
