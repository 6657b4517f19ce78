#!/usr/bin/env bash
# Tied-posterior triphones over a pretrained network: 32 letters and signs, a frame every 20 ms.
# Run it after stage 3 of run.sh. It needs `pip install transformers`.
# The network was trained on LibriSpeech, so it must never be scored there.
bfloat16=false # several times faster on processors that have it, and much slower on others
. ../common/recipe.sh
dir=exp/wav2vec2

if at 0; then
  mkdir -p exp/posteriors
  for set in train dev test; do
    python3 local/wav2vec2_posteriors.py "$bfloat16" data/$set exp/posteriors/$set
  done
fi
if at 1; then
  kaldi-ext train-tied-posterior --cmd "$train_cmd" --posteriors scp:exp/posteriors/train.scp \
    --posterior-kind log-probabilities data/train data/lang exp/tri3_ali $dir
  utils/mkgraph.sh data/lang_test $dir $dir/graph
fi
if at 2; then
  # Most frames are blank and favour no state, so the usual beams would keep nearly every path.
  for set in dev test; do
    kaldi-ext decode --cmd "$decode_cmd" --nj "$nj" --posteriors scp:exp/posteriors/$set.scp \
      --beam 10 --lattice-beam 3 --max-active 1000 $dir/graph data/$set $dir/decode_$set
  done
fi
if at 3; then
  {
    kaldi-ext compare --dev-data data/dev data/lang data/test {exp/tri3,$dir}/decode_test
    echo "The network's own greedy output:"
    compute-wer --print-args=false ark:data/test/text ark:exp/posteriors/test.greedy
  } | tee $dir/table.txt
fi
