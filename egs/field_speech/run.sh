#!/usr/bin/env bash
# Train encoder models on field recordings, and score them beside their controls.
# Usage: ./run.sh <kichwa|tusom> [part...]
# The parts are tuned, frozen and controls. They need the extra [nnet] and PyYAML, and no Kaldi.
# Kichwa is from Killkan (CC BY 4.0), and Tusom from Tusom2021 (MIT). Set DONOR for another encoder.
set -euo pipefail
usage() { sed -n '2,5s/^# //p' "$0"; }
case ${1:-} in
  -h | --help) usage && exit ;;
  kichwa) repository=ctaguchi/killkan data=data/kichwa suffix= ;;
  tusom) repository=dmort27/tusom2021 data=data/tusom/tone_dias suffix=.csv ;;
  *) usage >&2 && exit 1 ;;
esac
here=$(realpath "$(dirname "$0")")
donor=${DONOR:-openai/whisper-small}
name=$1
shift
[ $# -gt 0 ] || set -- tuned

corpus=data/download/$name
if [ ! -d "$data" ]; then
  [ -d "$corpus" ] || git clone --depth 1 "https://github.com/$repository" "$corpus"
  python3 "$here/local/make_data.py" "$name" "$corpus" "data/$name"
fi

# ours <model's name> [option...]
ours() {
  local model=exp/$name/$1
  shift
  [ -d "$model" ] ||
    kaldi-ext train-nnet "$@" --dev-data "$data/dev$suffix" "$donor" "$data/train$suffix" "$model"
  kaldi-ext evaluate "$data/test$suffix" "$model"
}

# controls <layer> <tuned blocks> <system>...
controls() { python3 "$here/local/controls.py" "$donor" "$data" "exp/$name/controls_$2" "$@"; }

for part in "$@"; do
  case $part in
    tuned) ours tuned ;;
    frozen) ours frozen --tuned-blocks 0 ;;
    controls)
      controls 6 0 soft ctc tree none hard
      ours soft --tying always-soft
      ours hard --tying hard
      controls 8 4 "exp/$name/soft" "exp/$name/hard" ctc
      ;;
    *) echo "ERROR: there is no part '$part'" >&2 && exit 1 ;;
  esac
done
