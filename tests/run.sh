#!/usr/bin/env bash
# Install everything into .venv, and check the package, the code and the manual.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || python3 -m venv .venv
export PATH=$PWD/.venv/bin:$PATH
pip install --quiet 'build>=1.4'

# The wheel is built from the source archive, so its check covers both. That check runs beside
# the install and the linters, which keep only one core busy.
packages=$(mktemp -d)
trap 'wait; rm -r "$packages"' EXIT
python -m build --quiet --outdir "$packages"
tests/package.sh "$packages"/*.whl >"$packages/log" 2>&1 &
package_check=$!

# Asked for through lhotse, PyTorch can come as a build of several GB.
pip install --quiet --no-compile torch==2.13.0
pip install --quiet --editable '.[dev,docs,lhotse,nnet]'

ruff check .
ruff format --check .
mypy kaldi_ext
lint-imports
find .ci local egs tests -type f \( -name '*.sh' -o -path .ci/run \) \
  ! -path 'egs/*/data/*' ! -path 'egs/*/exp/*' -exec shellcheck --source-path=SCRIPTDIR -x {} +
sphinx-build --quiet --fail-on-warning --fresh-env docs build/site
wait $package_check || { cat "$packages/log" >&2 && exit 1; }

pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
