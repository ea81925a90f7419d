#!/usr/bin/env bash
# Install, train a parser for about three minutes, print its test F1 and parse a sentence.
# Arguments go to `spanwise train`: scripts/quickstart.sh --ptb /data/treebank_3
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bash "$root/scripts/setup.sh"
spanwise=$root/.venv/bin/spanwise
out=$root/runs/quickstart

own_data=false
previous=
for argument in "$@"; do
  case $argument in
    --ptb | --ptb=* | --train | --train=*) own_data=true ;;
    --out=*) out=${argument#--out=} ;;
  esac
  [[ $previous == --out ]] && out=$argument
  previous=$argument
done
# Only the quickstart's own folder is replaced unasked.
[[ $out == "$root/runs/quickstart" && " $* " != *" --resume "* ]] && set -- --overwrite "$@"

if ! $own_data; then
  echo "Getting NLTK's sample of the Penn Treebank (for non-commercial use) ..." >&2
  if report=$("$spanwise" treebank split --ptb --out "$root/runs/ptb-sample" 2>&1); then
    set -- --ptb "$@"
  else
    grep 'error:' <<<"$report" >&2 || echo "$report" >&2
    echo "Could not get it (no network?). Using the built-in toy treebank: 400 short," \
      "model-labelled sentences, whose F1 compares with nothing." >&2
    toy=$root/parser/data/tiny
    set -- --train "$toy/train.mrg" --dev "$toy/dev.mrg" --test "$toy/test.mrg" "$@"
  fi
fi

"$spanwise" train crf --out "$out" --set train.minutes=3 "$@"
echo "She eats fish with chopsticks ." | "$spanwise" parse --model "$out" --input tokens
