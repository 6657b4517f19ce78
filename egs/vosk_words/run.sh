#!/usr/bin/env bash
# Teach an English Vosk model words and text, and score it with stock Vosk. It needs no Kaldi.
# Usage: ./run.sh <vosk-model> <antibiotics> <speechocean762> <LibriSpeech/train-clean-5> [part...]
# The parts are names, speech, whisper, native, rare, text and both. What is finished is not run
# again. speech, whisper and both need the extra [nnet]. The antibiotics are micheldanjou/audio (MIT).
set -euo pipefail
usage() { sed -n '2,5s/^# //p' "$0"; }
case ${1:-} in -h | --help) usage && exit ;; esac
if [ $# -lt 4 ]; then
  usage >&2
  exit 1
fi
here=$(dirname "$0")
mkdir -p exp
ln -sfn "$(realpath "$1")" exp/original
[ -d data/native_test ] || python3 "$here/local/make_data.py" "$2" "$3" "$4" data
shift 4
[ $# -gt 0 ] || set -- names speech whisper native rare text both

# lm <model> <new-model> [options]
lm() { [ -d "exp/$2" ] || kaldi-ext adapt-lm "${@:3}" "exp/$1" "exp/$2" >&2; }

# nnet <model> <data> <new-model>
nnet() {
  [ -d "exp/$3" ] ||
    kaldi-ext adapt-nnet --layers all --verdict false --prevent-forgetting false \
      "exp/$1" "data/$2" "exp/$3" >&2
}

score() { python3 "$here/local/score.py" "$@" && echo; }

# The defaults of adapt-lm were chosen on drugs_dev and drugs_train. Each set has its own speakers.
names() {
  lm original names --words data/names.txt
  score data/drugs_test exp/{original,names}
  score --phrases data/names.txt data/drugs_test exp/names
}

speech() {
  lm original heard --words data/names.txt --speech data/drugs_train
  nnet heard drugs_train heard_nnet
  score data/drugs_test exp/{heard,heard_nnet}
}

whisper() {
  local words=data/drugs_test/heard/whisper
  lm original names --words data/names.txt
  mkdir -p data/drugs_test/heard
  if [ ! -f $words ]; then
    python3 "$here/local/whisper.py" data/names.txt data/drugs_test >$words.partial
    mv $words.partial $words
  fi
  score --only $words data/drugs_test whisper exp/names
}

native() {
  lm original names --words data/names.txt
  score data/native_test exp/{original,names}
}

rare() {
  python3 "$here/local/rare_words.py" exp/original data/native_test >data/rare.txt
  lm original forgotten --remove data/rare.txt
  lm forgotten relearnt --words data/rare.txt
  score --recovered data/rare.txt data/native_test exp/{original,relearnt}
}

text() {
  lm original text --text data/ocean_train.txt
  score data/ocean_test exp/{original,text}
  score --without data/ocean_train.txt data/ocean_test exp/{original,text}
}

both() {
  nnet original ocean_11min nnet
  lm nnet nnet_text --text data/ocean_train.txt
  score data/ocean_short exp/{nnet,nnet_text}
  score --without data/ocean_train.txt data/ocean_short exp/{nnet,nnet_text}
}

for part in "$@"; do
  case $part in
    names | speech | whisper | native | rare | text | both) "$part" ;;
    *) echo "$0: there is no part $part" >&2 && exit 1 ;;
  esac
done
