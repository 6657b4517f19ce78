#!/usr/bin/env bash
# What a Kaldi user would do next with the SAT system exp/tri3, by stock Kaldi, each tuned on dev.
# Usage: local/controls.sh [--stage N] [--stop-stage N]
#
# Like the models of `improve`, each control keeps tri3's fMLLR transforms and rescores tri3's
# lattices. Where a kind has several settings, exp/controls/<kind> links to the best on dev.
set -euo pipefail
# shellcheck source=../../common/path.sh
. ./path.sh
# shellcheck source=../../common/cmd.sh
. ./cmd.sh
stage=0
stop_stage=3
# shellcheck source=/dev/null
. utils/parse_options.sh

dir=exp/controls
nj=$(cat exp/tri3_ali/num_jobs)
at() { [ "$stage" -le "$1" ] && [ "$stop_stage" -ge "$1" ]; }

# rescore <model directory> <set>
rescore() {
  kaldi-ext rescore --cmd "$decode_cmd" --transform-dir "exp/tri3/decode_$2" \
    data/lang "data/$2" "exp/tri3/decode_$2" "$1/decode_$2"
}

# choose <kind> <rescoring function> <model directory>...
choose() {
  local model best
  for model in "${@:3}"; do "$2" "$model" dev; done
  best=$(for model in "${@:3}"; do
    echo "$(cut -d' ' -f2 "$model/decode_dev/scoring_kaldi/best_wer") $model"
  done | sort -n | tee "$dir/$1.txt" | awk 'NR == 1 { print $2 }')
  ln -sfn "$(realpath --relative-to=$dir "$best")" "$dir/$1"
  "$2" "$best" test
}

# sat <kind> <Gaussians> <leaves>
sat() {
  steps/train_sat.sh --cmd "$train_cmd" --fmllr-iters "" "$3" "$2" \
    data/train data/lang exp/tri3_ali "$dir/$1"
  for set in dev test; do rescore "$dir/$1" $set; done
}

# mmi <kind> <boost>: each of the four iterations is a setting
mmi() {
  local trained=$dir/$1_iterations iteration
  steps/train_mmi.sh --cmd "$train_cmd" --boost "$2" \
    data/train data/lang exp/tri3_ali exp/tri3_denlats "$trained"
  for iteration in 1 2 3 4; do
    mkdir -p "$trained/$iteration"
    cp exp/tri3/{tree,phones.txt,cmvn_opts,splice_opts,final.mat,final.alimdl} "$trained/$iteration"
    cp "$trained/$iteration.mdl" "$trained/$iteration/final.mdl"
  done
  choose "$1" rescore "$trained"/{1,2,3,4}
}

# mllr <directory whose name ends in the least count for a transform> <set>
mllr() {
  local data=data/$2 old=exp/tri3/decode_$2 new=$1/decode_$2
  local jobs parts features
  jobs=$(cat "$old/num_jobs")
  parts=$data/split$jobs/JOB
  utils/split_data.sh "$data" "$jobs"
  mkdir -p "$new"
  cp exp/tri3/{final.mdl,tree,phones.txt} "$1"
  cp "$old/num_jobs" "$new"
  features="ark,s,cs:apply-cmvn --utt2spk=ark:$parts/utt2spk scp:$parts/cmvn.scp \
scp:$parts/feats.scp ark:- | splice-feats $(cat exp/tri3/splice_opts) ark:- ark:- | \
transform-feats exp/tri3/final.mat ark:- ark:- | \
transform-feats --utt2spk=ark:$parts/utt2spk ark:$old/trans.JOB ark:- ark:- |"
  $decode_cmd JOB=1:"$jobs" "$new/log/estimate.JOB.log" \
    lattice-to-post --acoustic-scale=0.083333 "ark:gunzip -c $old/lat.JOB.gz |" ark:- \| \
    weight-silence-post 0.01 "$(cat data/lang/phones/silence.csl)" exp/tri3/final.mdl ark:- ark:- \| \
    gmm-est-regtree-mllr --mllr-min-count="${1##*_}" --spk2utt=ark:"$parts/spk2utt" \
    exp/tri3/final.mdl "$features" ark,s,cs:- $dir/regtree "ark,t:$new/mllr.JOB"
  $decode_cmd JOB=1:"$jobs" "$new/log/rescore.JOB.log" \
    python3 local/rescore_with_mllr.py exp/tri3/final.mdl $dir/regtree "$new/mllr.JOB" \
    "$parts/utt2spk" "$features" "$old/lat.JOB.gz" "$new/lat.JOB.gz"
  mkdir -p "$new/scoring_kaldi"
  kaldi-ext compare --json true data/lang "$data" "$new" |
    python3 -c 'import json, sys; print("%WER", json.load(sys.stdin)[0]["wer"])' \
      >"$new/scoring_kaldi/best_wer"
}

mkdir -p $dir
if at 0; then
  steps/make_denlats.sh --nj "$nj" --cmd "$decode_cmd" --transform-dir exp/tri3_ali \
    data/train data/lang exp/tri3 exp/tri3_denlats
fi
if at 1; then
  mmi mmi 0.0
  mmi boosted_mmi 0.1
fi
if at 2; then
  gmm-make-regtree --binary=false --max-leaves=64 --state-occs=exp/tri3/final.occs \
    --sil-phones="$(cat data/lang/phones/silence.csl)" exp/tri3/final.mdl $dir/regtree
  choose mllr mllr $dir/mllr_{1000,3000,10000}
fi
if at 3; then
  # Kaldi gives each Gaussian 20 frames, so the last stops short of the size that it is asked for.
  sat sat 16000 3000
  sat larger_sat 32000 3000
  sat largest_sat 138000 6500
fi
