#!/usr/bin/env bash
# The adults of speechocean762 (Zhang and others, Interspeech 2021): non-native English.
corpus=data/download/speechocean762
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  clone https://github.com/jimbozhang/speechocean762 "$corpus"
  python3 local/make_manifests.py "$corpus" data/manifests
  kaldi-ext prepare --split dev=0.15 data/manifests/train.jsonl.gz data
  kaldi-ext prepare data/manifests/test.jsonl.gz data/test
fi
if at 1; then language_and_features 2 "$corpus/resource/lexicon.txt"; fi
if at 2; then
  utils/subset_data_dir.sh --shortest data/train 600 data/train_short
  train_tri1 data/train_short 1000 1000 8000
fi
if at 3; then decode_baseline decode.sh tri1 --beam 11 --max-active 1000; fi
if at 4; then run_methods tri1; fi
if at 5; then ../common/adaptation.sh --nj "$nj" --cmd "$train_cmd" exp/tri1 exp/adapt; fi
if at 6; then
  report tri1
  cat exp/adapt/table.txt
fi
if at 7; then improve tri1; fi
