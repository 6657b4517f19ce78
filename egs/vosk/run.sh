#!/usr/bin/env bash
# Adapt an English Vosk model, and score it with Vosk. It needs the extra [nnet], no Kaldi.
# Usage: ./run.sh <vosk-model> <speechocean762> <LibriSpeech/train-clean-5> [part...]
# The parts are data, amounts, tying, forgetting, voices, untranscribed, subtitles, whole, teacher
# and pollution, which takes the audio in $OTHER_AUDIO. What is finished is not run again.
# It also needs Debian's ffmpeg, asterisk-core-sounds-en and asterisk-core-sounds-en-wav.
set -euo pipefail
usage() { sed -n '2,6s/^# //p' "$0"; }
case ${1:-} in -h | --help) usage && exit ;; esac
if [ $# -lt 3 ]; then
  usage >&2
  exit 1
fi
here=$(dirname "$0")
mkdir -p exp/scores
ln -sfn "$(realpath "$1")" exp/original
python3 "$here/local/make_data.py" "$2" "$3" /usr/share/asterisk/sounds/en_US_f_Allison \
  /usr/share/doc/asterisk-core-sounds-en/core-sounds-en.txt.gz data
shift 3
[ $# -gt 0 ] || set -- amounts tying forgetting voices untranscribed subtitles whole teacher

# regularised <data> <name> [options]: with the defaults, which prevent forgetting
regularised() {
  [ -d "exp/$2" ] || kaldi-ext adapt-nnet "${@:3}" exp/original "data/$1" "exp/$2" >&2
}

# adapt <data> <name> [options]: for the new voices alone
adapt() { regularised "$@" --prevent-forgetting false; }

# score <data> <name>...
score() {
  local names=("${@:2}")
  local table
  table=exp/scores/$(IFS=- && echo "$*")
  if [ ! -f "$table.txt" ]; then
    kaldi-ext evaluate --report "$table.html" "data/$1" "${names[@]/#/exp/}" >"$table.partial"
    mv "$table.partial" "$table.txt"
  fi
  echo "data/$1"
  cat "$table.txt"
  echo
}

# score_static <data> <name>...: with each graph composed beforehand, which is twice as quick
score_static() {
  for name in "${@:2}"; do
    [ -d "exp/${name}_static" ] ||
      kaldi-ext adapt-lm --static true "exp/$name" "exp/${name}_static" >&2
    score "$1" "${name}_static"
  done
}

amounts() {
  local sets=(1min 3min 11min 30min 69min all)
  for set in "${sets[@]}"; do adapt "$set" "$set"; done
  score test_short original "${sets[@]}"
}

tying() {
  for set in 1min 3min 11min; do
    adapt $set $set
    adapt $set ${set}_plain --soft-tying false
    score test_short ${set}_plain $set
  done
}

forgetting() {
  for set in 11min 69min; do
    adapt $set $set
    regularised $set ${set}_default
  done
  regularised 69min 69min_kept --keep-data data/native_audio
  for set in test native_test; do
    score_static $set original {11min,69min}{,_default} 69min_kept
  done
  adapt 69min 69min_half --strength 0.5
  for set in test_short native; do score $set original 69min 69min_half; done
}

voices() {
  for voice in prompts reader; do
    adapt $voice $voice
    score ${voice}_test original $voice
  done
}

# The control is the model that makes the labels: the original at a lower acoustic scale.
untranscribed() {
  if [ ! -d exp/scaled ]; then
    cp -RL exp/original exp/scaled
    echo --acoustic-scale=0.6 >>exp/scaled/conf/model.conf
  fi
  for set in 3min 11min; do adapt $set ${set}_self --self-adapt true; done
  for control in original scaled; do score test_short $control {3min,11min}_self; done
}

subtitles() {
  [ -d data/11min_srt ] || python3 "$here/local/join_recordings.py" data/11min data/11min_srt
  for set in 11min 11min_srt; do adapt $set $set; done
  score test_short 11min 11min_srt
}

whole() {
  adapt 11min 11min
  score test original 11min
}

whisper=(--teacher openai/whisper-small)

teacher() {
  adapt 11min 11min
  for set in 11min all prompts; do adapt ${set}_audio ${set}_taught "${whisper[@]}"; done
  adapt all_audio all_words "${whisper[@]}" --add-words true
  adapt 11min mixed "${whisper[@]}" --more-data data/all_audio
  score_static test original 11min 11min_taught all_taught all_words mixed
  score_static test_short all_words
  score prompts_test original prompts_taught
  python3 "$here/../common/teacher_errors.py" openai/whisper-small en data/test_short
}

pollution() {
  [ -d data/polluted ] ||
    python3 "$here/local/pollute.py" data/11min_audio "${OTHER_AUDIO:?}" data/polluted
  adapt polluted polluted "${whisper[@]}"
  score_static test polluted
}

for part in "$@"; do
  case $part in
    data) ;;
    amounts) amounts ;;
    tying) tying ;;
    forgetting) forgetting ;;
    voices) voices ;;
    untranscribed) untranscribed ;;
    subtitles) subtitles ;;
    whole) whole ;;
    teacher) teacher ;;
    pollution) pollution ;;
    *) echo "ERROR: there is no part '$part'" >&2 && exit 1 ;;
  esac
done
