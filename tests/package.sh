#!/usr/bin/env bash
# Install a source archive or a wheel into a new environment, outside the checkout. Run its demo,
# and then, with the extra [vosk] and no PyTorch, turn a recording into subtitles.
# Usage: tests/package.sh <archive-or-wheel> [<folder to keep the demo and numba's kernels in>]
set -euo pipefail
package=$(realpath "${1:?usage: $0 <archive-or-wheel>}")
kept=${2:+$(realpath "$2")}
data=$(realpath "$(dirname "$0")/data")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
unset PYTHONPATH

install() {
  python3 -m pip --python environment/bin/python install \
    --quiet --disable-pip-version-check --no-compile "$@"
}

python3 -m venv --without-pip environment
install "$package"
environment/bin/kaldi-ext demo tour | tee demo.txt
grep -q 'fewer errors' demo.txt
for licence in LICENSE kaldi_ext/prompts.LICENSE; do
  ls environment/lib/*/site-packages/kaldi_ext-*.dist-info/licenses/"$licence"
done

install "${package}[vosk]"
environment/bin/python -c 'from importlib.util import find_spec; assert not find_spec("torch")'
tar xf "$data/models/caa2367.tar.xz" stored/vosk_adapted
tar xf "$data/chain/recipe.tar.xz" probe/audio.wav
environment/bin/kaldi-ext transcribe --format srt stored/vosk_adapted probe/audio.wav subtitles
cat subtitles/audio.srt
grep -q '^00:00:00,[0-9]* --> 00:00:0[23],' subtitles/audio.srt
grep -qix 'alu elo rive elo malo oli' subtitles/audio.srt

if [ -n "$kept" ]; then
  mkdir -p "$kept/kernels" "$kept/demo"
  mv tour demo.txt "$kept/demo"
  cd environment/lib/*/site-packages/kaldi_ext
  find . -name '*.nb[ic]' -print0 | tar c --null -T - | tar x -C "$kept/kernels"
fi
