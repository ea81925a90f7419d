#!/usr/bin/env bash
# Rebuild the F1 table of docs/results.md on NLTK's Penn Treebank sample.
# Usage: scripts/accuracy.sh [PRESET...]
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh transformers
(($#)) || set -- crf crf-minilm crf-roberta
for preset in "$@"; do
  echo "== $preset"
  .venv/bin/spanwise train "$preset" --ptb --out "runs/accuracy/$preset" --overwrite
done
