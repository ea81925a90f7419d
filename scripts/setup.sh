#!/usr/bin/env bash
# Make .venv and install spanwise into it. Usage: scripts/setup.sh [EXTRA,EXTRA...]
# PYTHON names the interpreter to use.
set -euo pipefail
cd "$(dirname "$0")/.."
extras=${1:-}
python=${PYTHON:-python3}

# Prints the folder that holds an interpreter's torch; fails if it has none that is new enough.
torch_folder() {
  "$1" - 2>/dev/null <<'PYTHON'
from importlib.metadata import distribution
torch = distribution("torch")
assert tuple(map(int, torch.version.split(".")[:2])) >= (2, 6)
print(torch.locate_file(""))
PYTHON
}
install() { .venv/bin/python -m pip install --quiet --disable-pip-version-check "$@"; }

install_torch() {
  local pin
  pin=$(grep '^torch==' constraints.txt)
  if [[ $(uname) != Linux ]] || nvidia-smi >/dev/null 2>&1; then
    install "$pin"
  # On Linux, PyPI's build brings gigabytes of CUDA libraries. The CPU build may be on a source
  # that pip already knows; otherwise it is on PyTorch's own index.
  elif ! install "$pin+cpu" 2>/dev/null &&
    ! install --index-url https://download.pytorch.org/whl/cpu "$pin"; then
    [[ $(uname -m) != x86_64 ]] && install "$pin" && return
    echo "Cannot get the CPU build of $pin. Install any torch into .venv, and run this again." >&2
    exit 1
  fi
}

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
  if ! "$python" -c 'import sys; raise SystemExit(sys.version_info < (3, 11))'; then
    echo "spanwise needs Python 3.11 or later. Name one with PYTHON=python3.12, for example." >&2
    exit 1
  fi
  "$python" -m venv .venv
  # Borrow the user's own torch, whether it is the system's or another environment's.
  if folder=$(torch_folder "$python"); then
    packages=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    echo "$folder" >"$packages/borrowed-torch.pth"
  fi
fi

# Skipping an install that is up to date saves time, and lets a later run do without a network.
stamp=.venv/spanwise-installed-$extras
wanted="$PWD $(cksum <pyproject.toml)"
if [[ $(cat "$stamp" 2>/dev/null) != "$wanted" ]]; then
  echo "Installing spanwise into .venv ..." >&2
  torch_folder .venv/bin/python >/dev/null || install_torch
  install --editable ".${extras:+[$extras]}"
  echo "$wanted" | tee .venv/spanwise-installed- >"$stamp"
fi
