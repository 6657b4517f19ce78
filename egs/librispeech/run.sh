#!/usr/bin/env bash
# The headline table: `improve` beside Kaldi's own next steps, on all 40 speakers of test-clean.
# The speech is LibriSpeech (Panayotov, Chen, Povey and Khudanpur; CC BY 4.0).
# Stages 0 to 3 are as in every recipe. 4 trains the controls, 5 runs `improve`, 6 prints the table,
# and 7 sets a borrowed network beside boosted MMI. With --stop-stage 8, that network also gets word
# positions, and then tuned blocks.
corpus=data/download/LibriSpeech
cmudict=data/download/cmudict
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  clone https://github.com/cmusphinx/cmudict "$cmudict"
  for part in train-clean-5 dev-clean test-clean; do
    if [ ! -d "$corpus/$part" ]; then
      python3 -c 'import sys, lhotse.recipes as r; r.download_librispeech(*sys.argv[1:])' \
        "$(dirname "$corpus")" "$part"
    fi
  done
  # Fifteen speakers of train-clean-5 train, and eight others are dev.
  for part in train-clean-5 test-clean; do
    lhotse prepare librispeech -p $part "$corpus" data/manifests
  done
  kaldi-ext prepare \
    --split whole_dev=226:1898:2136:3242:3526:6272:6848:7312,unused=1867:3664:3947:4680:7859 \
    data/manifests/librispeech_{recordings,supervisions}_train-clean-5.jsonl.gz data
  kaldi-ext prepare \
    data/manifests/librispeech_{recordings,supervisions}_test-clean.jsonl.gz data/whole_test
  utils/subset_data_dir.sh --per-spk data/whole_dev 20 data/dev
  utils/subset_data_dir.sh --per-spk data/whole_test 24 data/test
fi
if at 1; then
  # The vocabulary and the bigram see no transcript of dev or test.
  mkdir -p data/local
  cat data/train/text "$corpus"/dev-clean/*/*/*.trans.txt >data/local/lm_text
  language_and_features 2 "$cmudict/cmudict.dict" data/local/lm_text
fi
if at 2; then
  utils/subset_data_dir.sh --shortest data/train 300 data/train_short
  train_tri1 data/train_short 1000 2000 16000
  train_tri3 2000 16000
fi
if at 3; then decode_baseline decode_fmllr.sh tri3; fi
if at 4; then local/controls.sh; fi
if at 5; then
  inputs=(--cmd "$train_cmd" data/train data/lang exp/tri3_ali data/dev exp/tri3/decode_dev)
  gaussians=$(gmm-info exp/tri3/final.mdl | awk '/gaussians/ { print $NF }')
  kaldi-ext improve --quick true --max-gaussians "$gaussians" "${inputs[@]}" exp/same_size
  kaldi-ext improve --quick true "${inputs[@]}" exp/better
  for model in same_size better better/combination; do rescore tri3 test "$model/decode"; done
  for set in dev test; do
    for model in tri3 same_size; do rescore tri3 $set $model/adapted --self-adapt true; done
  done
fi
if at 6; then local/table.sh | tee exp/table.txt; fi
if at 7; then
  borrow tri3 openai/whisper-base whisper
  kaldi-ext compare --dev-data data/dev data/lang data/test \
    exp/controls/boosted_mmi/decode_test exp/whisper/search_test | tee -a exp/whisper/table.txt
fi
if at 8; then
  for blocks in 0 2; do
    kaldi-ext train-tied-posterior --cmd "$train_cmd" --network openai/whisper-base --layer 6 \
      --word-positions true --tuned-blocks $blocks \
      data/train data/lang exp/tri3_ali exp/whisper_tuned$blocks
    for set in dev test; do
      kaldi-ext decode --cmd "$decode_cmd" --nj "$nj" \
        exp/tri3/graph data/$set exp/whisper_tuned$blocks/search_$set
    done
  done
  kaldi-ext compare --dev-data data/dev data/lang data/test \
    exp/whisper{,_tuned0,_tuned2}/search_test | tee exp/whisper_tuned2/table.txt
fi
