#!/usr/bin/env bash
# Phone boundaries of `transcribe --align true` and of stock Kaldi GMMs, on VoxAngeles.
# The corpus (Chodroff, Pažon, Baker and Moran, 2024) is licensed CC BY-NC 4.0.
# It needs the extra [nnet] and praatio. The donor is a Vosk model.
donor=
corpus=data/download/voxangeles
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  clone https://github.com/pacscilab/voxangeles "$corpus"
  python3 local/make_data.py "$corpus/data/audited_aligned" data
  utils/fix_data_dir.sh data/train
fi
if at 1; then
  utils/prepare_lang.sh data/dict '<unk>' data/local/lang data/lang
  steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" data/train exp/make_mfcc mfcc
  steps/compute_cmvn_stats.sh data/train exp/make_mfcc mfcc
fi
if at 2; then
  train_tri1 data/train 1000 600 4000
  for system in mono tri1; do
    ali-to-phones --ctm-output exp/$system/final.mdl "ark:gunzip -c exp/${system}_ali/ali.*.gz |" - |
      utils/int2sym.pl -f 5 data/lang/phones.txt >exp/$system.ctm
  done
fi
if at 3; then
  kaldi-ext train-nnet --verdict false --epochs 4 --lexicon data/lexicon.txt \
    "$donor" data/train exp/chain
fi
if at 4; then
  aligning=(kaldi-ext transcribe --align true --format textgrid)
  "${aligning[@]}" --refine false exp/chain data/train exp/unrefined
  "${aligning[@]}" --batch-seconds 0 exp/chain data/train exp/each_word_alone
  "${aligning[@]}" exp/chain data/train exp/refined
fi
if at 5; then
  python3 local/score.py data/reference.ctm exp/{mono,tri1}.ctm exp/{unrefined,each_word_alone,refined}
fi
