#!/usr/bin/env bash
# Install a source archive or a wheel into a new environment, and run its demo outside the checkout.
# Usage: tests/package.sh <archive-or-wheel>
set -euo pipefail
package=$(realpath "${1:?usage: $0 <archive-or-wheel>}")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
python3 -m venv environment
environment/bin/pip install --quiet --disable-pip-version-check --no-compile "$package"
environment/bin/kaldi-ext demo | tee printed.txt
grep -q 'fewer errors' printed.txt
for licence in LICENSE kaldi_ext/prompts.LICENSE; do
  ls environment/lib/*/site-packages/kaldi_ext-*.dist-info/licenses/"$licence"
done
