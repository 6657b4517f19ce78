#!/usr/bin/env bash
# A SAT baseline on some tenths of the benchmark's training speech, with lattices of dev and test.
# Its size is the one whose delta system best rescores the dev lattices of exp/tri1.
#
# Usage, in a copy of the experiment with steps/, utils/ and path.sh:
#   smaller_baseline.sh <tenths> <leaves>:<Gaussians>...
set -euo pipefail
# shellcheck source=/dev/null
. ./path.sh
data=data/train$1 exp=exp/tenths$1

awk -v tenths="$1" 'NR * tenths % 10 < tenths' data/train/utt2spk >"$data.list"
utils/subset_data_dir.sh --utt-list "$data.list" data/train "$data"
align() { "steps/$1" --nj 1 "$data" data/lang "$exp/$2" "$exp/$2_ali"; }

steps/train_mono.sh --nj 1 "$data" data/lang "$exp/mono"
align align_si.sh mono
for size in "${@:2}"; do
  model=$exp/tri1_${size/:/_}
  steps/train_deltas.sh "${size%:*}" "${size#*:}" "$data" data/lang "$exp/mono_ali" "$model"
  kaldi-ext rescore data/lang data/dev exp/tri1/decode_dev "$model/decode_dev"
done
best=$(sort -k2n "$exp"/tri1_*/decode_dev/scoring_kaldi/best_wer | grep -om1 'tri1_[0-9_]*')
IFS=_ read -r _ leaves gaussians <<<"$best"

align align_si.sh "$best"
steps/train_lda_mllt.sh --splice-opts "--left-context=3 --right-context=3" \
  "$leaves" "$gaussians" "$data" data/lang "$exp/${best}_ali" "$exp/tri2"
align align_si.sh tri2
steps/train_sat.sh "$leaves" "$gaussians" "$data" data/lang "$exp/tri2_ali" "$exp/tri3"
align align_fmllr.sh tri3

utils/mkgraph.sh data/lang_test "$exp/tri3" "$exp/tri3/graph"
for set in dev test; do
  steps/decode_fmllr.sh --nj 1 --skip-scoring true --first-beam 9 --first-max-active 1000 \
    --beam 12 --max-active 2000 "$exp/tri3/graph" data/$set "$exp/tri3/decode_$set"
done
