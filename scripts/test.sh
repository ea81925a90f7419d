#!/usr/bin/env bash
# Install with every extra, then lint, check types and test. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh transformers,spacy,matplotlib,dev
export PATH=$PWD/.venv/bin:$PATH

ruff check .
ruff format --check .
lint-imports
mypy
pytest "$@"
