#!/usr/bin/env bash
# Install everything into .venv, and check the package, the code and the manual.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || python3 -m venv .venv
export PATH=$PWD/.venv/bin:$PATH
unset PYTHONDONTWRITEBYTECODE # packages are compiled on first use, and many tests start a Python
scratch=$(mktemp -d)
trap 'wait; rm -r "$scratch"' EXIT

install() { pip install --quiet --disable-pip-version-check --no-compile "$@"; }

lint() {
  ruff check .
  ruff format --check .
  lint-imports
  mypy kaldi_ext # before the test that reads its cache
  find .ci local egs tests -type f \( -name '*.sh' -o -path .ci/run \) \
    ! -path 'egs/*/data/*' ! -path 'egs/*/exp/*' -exec shellcheck --source-path=SCRIPTDIR -x {} +
  sphinx-build --quiet --fail-on-warning --fresh-env docs build/site
}

# finish <name> <process id>: wait for a check that runs in the background, and show its output
finish() {
  local outcome=passed
  wait "$2" || outcome=FAILED
  cat "$scratch/$1.log"
  echo "The $1 check $outcome."
  [ $outcome = passed ]
}

# The wheel is built from the source archive, so its check covers both.
check_package() {
  python -m build --quiet --outdir "$scratch"
  tests/package.sh "$scratch"/*.whl "$scratch"
}

install 'build>=1.4'
check_package >"$scratch/package.log" 2>&1 &
package_check=$!

# Asked for through lhotse, PyTorch can come as a build of several GB.
install --no-deps torch==2.13.0
install --editable '.[dev,docs,lhotse,nnet]'
lint >"$scratch/lint.log" 2>&1 &
lint_check=$!

status=0
finish package $package_check || status=1
# The tests need not repeat the wheel's demo, or compile again what it compiled from the same source.
if [ -d "$scratch/demo" ]; then
  cp -R "$scratch/kernels/." kaldi_ext
  export FINISHED_DEMO=$scratch/demo
fi
pytest --numprocesses auto --maxprocesses 4 --dist worksteal --durations 20 "$@" || status=1
finish lint $lint_check || status=1
exit $status
