#!/usr/bin/env bash
# Install kaldi-ext into .venv and run its demo. This needs only Python.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
[ -x "$root/.venv/bin/python" ] || python3 -m venv "$root/.venv"
"$root/.venv/bin/pip" install --quiet --editable "$root"
exec "$root/.venv/bin/kaldi-ext" demo "$@"
