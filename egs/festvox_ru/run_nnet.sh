#!/usr/bin/env bash
# Train a Vosk model on the speech, vocabulary and text of run.sh. It needs the extra [nnet], no Kaldi.
# Usage: ./run_nnet.sh <donor-model> [<root that holds Debian's festvox-ru>]
set -euo pipefail
usage() { sed -n '2,3s/^# //p' "$0"; }
case ${1:-} in -h | --help) usage && exit ;; esac
if [ $# -lt 1 ]; then
  usage >&2
  exit 1
fi
here=$(dirname "$0")
voice=${2:-/}/usr/share/festival/voices/russian/msu_ru_nsh_clunits

PYTHONPATH=$here/../common${PYTHONPATH:+:$PYTHONPATH} \
  python3 "$here/local/make_manifests.py" "$voice" data/manifests data/local/letters
cut -d' ' -f1 data/local/letters >data/local/words
[ -d exp/nnet ] || kaldi-ext train-nnet --lexicon data/local/letters --words data/local/words \
  --dev-data data/manifests/dev.jsonl.gz "$1" data/manifests/train.jsonl.gz exp/nnet
kaldi-ext evaluate data/manifests/test.jsonl.gz exp/nnet
