#!/usr/bin/env bash
# Rebuild the table of other induction presets in docs/results.md. A second run goes on from the first.
# Usage: scripts/induction.sh TEXT DEV_TREES TEST_TREES
set -euo pipefail
(($# == 3)) || { sed -n 's/^# Usage/Usage/p' "$0" >&2 && exit 2; }
data=(--train "$(realpath "$1")" --dev "$(realpath "$2")" --test "$(realpath "$3")")
cd "$(dirname "$0")/.."
bash scripts/setup.sh matplotlib
spanwise=.venv/bin/spanwise
runs=runs/induction

for preset in scalar-pcfg neural-pcfg compound-pcfg rank-pcfg simple-pcfg hol-pcfg; do
  $spanwise experiment $preset --out $runs/$preset "${data[@]}"
done

teachers=("$runs"/{neural,rank}-pcfg/seed-*)
$spanwise average "${teachers[@]}" --out $runs/average --overwrite
$spanwise average "${teachers[@]}" right-branching{,,} --out $runs/average-right --overwrite
for average in average average-right; do
  for trees in "${data[3]}" "${data[5]}"; do
    echo "== $average on $trees"
    $spanwise evaluate "$trees" --model $runs/$average --unsupervised
  done
done

$spanwise experiment rank-pcfg --out $runs/student "${data[@]}" \
  --set pcfg.teachers=$runs/average-right --set pcfg.focus=9 --set train.lr=4e-3
