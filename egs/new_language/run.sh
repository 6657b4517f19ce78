#!/usr/bin/env bash
# Train Vosk models on 10 and 45 minutes of any corpus, whose test words they are not given.
# Usage: ./run.sh <donor-model> <speech> <language-code> [part...]
# The parts are ours, whisper and controls, which need the extra [nnet], and sat, which needs Kaldi.
# What is finished is not run again.
set -euo pipefail
usage() { sed -n '2,5s/^# //p' "$0"; }
case ${1:-} in -h | --help) usage && exit ;; esac
if [ $# -lt 3 ]; then
  usage >&2
  exit 1
fi
here=$(realpath "$(dirname "$0")")
donor=$1
name=$3
[ -d "data/$name" ] || python3 "$here/local/make_data.py" "$2" "data/$name"
shift 3
[ $# -gt 0 ] || set -- ours
mkdir -p "exp/$name"

ours() {
  for amount in 10min 45min; do
    local data=data/$name/$amount model=exp/$name/$amount
    [ -d "$model" ] || kaldi-ext train-nnet --dev-data "$data/dev" "$donor" "$data/train" "$model"
    kaldi-ext evaluate "$data/test" "$model"
  done
}

whisper() {
  python3 "$here/../common/teacher_errors.py" openai/whisper-small "$name" "data/$name/10min/test"
}

sat() {
  cp -RL "$here/../common" "exp/$name"
  for amount in 10min 45min; do
    local data=$PWD/data/$name/$amount recipe=exp/$name/sat_$amount
    [ -d "$recipe" ] || { cp -RL "$here/../own_language" "$recipe" &&
      (cd "$recipe" && ./run.sh --corpus "$data" >log); }
    (cd "$recipe" && kaldi-ext compare --dev-data data/dev data/lang data/test exp/tri3/decode_test)
  done
}

# control <amount> <system> <rate>: prints the model's folder
control() {
  local work=exp/$name/controls_$1
  [ -d "$work/$2_$3" ] || python3 "$here/local/controls.py" \
    "$donor" "data/$name/$1/train" "$work" "$2" "$3" "$work/$2_$3" >&2
  echo "$work/$2_$3"
}

# Each system's rate is the better of two on dev, at 10 minutes.
controls() {
  local small=() large=()
  for system in soft none hard tree nrds posteriors whisper no_donor; do
    local rate
    rate=$(python3 "$here/local/best_rate.py" "data/$name/10min/dev" \
      "$(control 10min $system 1)" "$(control 10min $system 3)")
    small+=("$(control 10min $system "$rate")")
    large+=("$(control 45min $system "$rate")")
  done
  kaldi-ext evaluate "data/$name/10min/test" "${small[@]}"
  kaldi-ext evaluate "data/$name/45min/test" "${large[@]}"
}

for part in "$@"; do
  case $part in
    ours) ours ;;
    sat) sat ;;
    whisper) whisper ;;
    controls) controls ;;
    *) echo "ERROR: there is no part '$part'" >&2 && exit 1 ;;
  esac
done
