#!/usr/bin/env bash
# Installs qlib into a new environment outside the checkout, and runs every notebook there.
# Usage: tools/check_wheel.sh PYTHON [REQUIREMENT]   (by default, a wheel built from the checkout)
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 QLIB_CACHE="$scratch/cache" QLIB_PROGRESS=0
unset PYTHONPATH

[ $# -gt 1 ] || "$1" -m pip wheel -q --no-deps -w "$scratch" "$root"
"$1" -m venv "$scratch/env"
cd "$scratch"
export PATH="$scratch/env/bin:$PATH"
pip install -q -c "$root/constraints.txt" "${2:-$(ls "$scratch"/*.whl)}"

qlib init copies
ls copies | sed 's/\.ipynb$//' | xargs -P 2 -I {} qlib run {} --data grsn
qlib index results
python "$root/tools/headline.py" check results
papermill --no-progress-bar copies/slovenia.ipynb copy.ipynb -p bands_hz "[3, 6]" -p out from-copy
test -s from-copy/report.html
