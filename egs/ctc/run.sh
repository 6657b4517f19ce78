#!/usr/bin/env bash
# Give a CTC model words and text, adapt it to accented English, and score it. It needs no Kaldi.
# Usage: ./run.sh <data-of-egs/vosk> [ctc-model]
# The first is the folder data/ that egs/vosk/run.sh makes. What is finished is not run again.
set -euo pipefail
usage() { sed -n '2,4s/^# //p' "$0"; }
case ${1:-} in -h | --help) usage && exit ;; esac
if [ $# -lt 1 ]; then
  usage >&2
  exit 1
fi
here=$(dirname "$0")
source=$1
model=${2:-facebook/wav2vec2-base-960h}
[ -f data/names.txt ] || python3 "$here/local/make_data.py" "$source" data

# lm <new-model> [options], and likewise nnet
lm() { [ -d "exp/$1" ] || kaldi-ext adapt-lm "${@:2}" "$model" "exp/$1" >&2; }
nnet() {
  [ -d "exp/$1" ] ||
    kaldi-ext adapt-nnet --text data/text_all.txt "${@:2}" "$model" data/26min "exp/$1" >&2
}
score() { python3 "$here/local/score.py" "$model" "$source/$1" "${@:2}"; }

mkdir -p exp
lm names --words data/names.txt
for size in 20 200 all; do
  lm "text_$size" --text "data/text_$size.txt"
done
nnet weights --tuned-blocks 0 --verdict false
nnet untied --tuned-blocks 0 --verdict false --soft-tying false
nnet tuned --dev-data "$source/speakers_dev"

for data in test_short test; do
  score "$data" exp/{text_all,weights,tuned}
done
score test_short exp/{untied,weights}
score native_dev exp/{names,text_20,text_200,text_all,weights,tuned}
