#!/usr/bin/env bash
# LibriSpeech's train-clean-5 (Panayotov, Chen, Povey and Khudanpur; CC BY 4.0), split by speaker.
corpus=data/download/LibriSpeech
cmudict=data/download/cmudict
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  clone https://github.com/cmusphinx/cmudict "$cmudict"
  if [ ! -d "$corpus/train-clean-5" ]; then
    lhotse download librispeech --mini "$(dirname "$corpus")"
  fi
  lhotse prepare librispeech -p train-clean-5 "$corpus" data/manifests
  kaldi-ext prepare \
    --split dev=226:1898:2136:6848,test=1867:3664:3947:4680:7859,unused=3242:3526:6272:7312 \
    data/manifests/librispeech_{recordings,supervisions}_train-clean-5.jsonl.gz data
fi
if at 1; then language_and_features 2 "$cmudict/cmudict.dict"; fi
if at 2; then
  utils/subset_data_dir.sh --shortest data/train 300 data/train_short
  train_tri1 data/train_short 1000 2000 16000
fi
if at 3; then decode_baseline decode.sh tri1 --beam 11 --max-active 1000; fi
if at 4; then run_methods tri1; fi
if at 6; then report tri1; fi
if at 7; then improve tri1; fi
