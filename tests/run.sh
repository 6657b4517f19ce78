#!/usr/bin/env bash
# Install everything into .venv, then run the linters and the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || python3 -m venv .venv
export PATH=$PWD/.venv/bin:$PATH
# Asked for through lhotse, PyTorch can come as a build of several GB.
pip install --quiet --no-compile torch==2.13.0
pip install --quiet --editable '.[dev,lhotse,nnet]'

ruff check .
ruff format --check .
mypy kaldi_ext
lint-imports
find .ci local egs tests -type f \( -name '*.sh' -o -path .ci/run \) \
  ! -path 'egs/*/data/*' ! -path 'egs/*/exp/*' -exec shellcheck --source-path=SCRIPTDIR -x {} +
pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
