#!/usr/bin/env bash
# Adapt the chain model of run_chain.sh to 30 minutes of speechocean762 (Zhang and others,
# Interspeech 2021): by adapt-nnet, and by Kaldi's own fine-tuning. Both are timed from the audio on.
# Stages: 0 data and graph, 1 adapt-nnet, 2 Kaldi's fine-tuning, 3 decoding, 4 the table.
corpus=data/download/speechocean762
cmudict=data/download/cmudict
# These three were chosen on dev.
our_epochs=8
kaldi_epochs=2
kaldi_rate=0.003
. "$(dirname "$0")/../common/recipe.sh"
tree=exp/chain/tree
chain=exp/chain/tdnnf
lang=data/ocean_lang
tuned=exp/chain/ocean_kaldi_${kaldi_epochs}_$kaldi_rate
ours=exp/chain/ocean_ours

hires_features_and_ivectors() {
  steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" --mfcc-config conf/mfcc_hires.conf "data/$1"
  steps/compute_cmvn_stats.sh "data/$1"
  steps/online/nnet2/extract_ivectors_online.sh --nj "$nj" --cmd "$train_cmd" "data/$1" \
    exp/nnet3/extractor "exp/nnet3/ivectors_$1"
}

# ocean_set <name> <part of the corpus> <awk condition on a speaker's number s, and a line's NR>
ocean_set() {
  mkdir -p "data/$1"
  awk '$2 != last {s++; last = $2} '"$3"' {print $1, $2}' "$corpus/$2/utt2spk" >"data/$1/utt2spk"
  awk -v root="$corpus" '{print $1, root "/" $2}' "$corpus/$2/wav.scp" >"data/$1/wav.scp"
  tr '\t' ' ' <"$corpus/$2/text" >"data/$1/text"
  utils/fix_data_dir.sh "data/$1"
}

# adapt <new model> [options]
# It gets as many cores as Kaldi's jobs. local/adapt_nnet.sh would take path.sh's limit of one.
adapt() {
  rm -rf "$1"
  SECONDS=0
  OPENBLAS_NUM_THREADS=$nj kaldi-ext adapt-nnet --lang $lang --verdict false \
    --prevent-forgetting false "${@:2}" $chain \
    data/ocean_train "$1"
  echo $SECONDS >"$1/seconds"
}

if at 0; then
  clone https://github.com/jimbozhang/speechocean762 "$corpus"
  ocean_set ocean_train train 's % 5 != 3 && NR % 9 < 2'
  ocean_set ocean_dev train 's % 5 == 3 && NR % 3 == 0'
  ocean_set ocean_test test 'NR % 8 == 0'
  # The texts of LibriSpeech bring in all of the model's phones.
  head -n 200 data/train/text >data/local/some_text
  python3 ../common/make_dict_and_lm.py 2 "$cmudict/cmudict.dict" data/local/ocean \
    data/ocean_{train,dev,test}/text data/local/some_text
  utils/prepare_lang.sh --phone-symbol-table data/lang/phones.txt data/local/ocean/dict '<unk>' \
    data/local/ocean/lang $lang
  utils/format_lm.sh $lang data/local/ocean/lm.arpa.gz data/local/ocean/dict/lexicon.txt ${lang}_test
  utils/mkgraph.sh --self-loop-scale 1.0 ${lang}_test $tree exp/chain/ocean_graph
  for set in dev test; do hires_features_and_ivectors ocean_$set; done
fi

if at 1; then
  adapt ${ours}_default
  adapt "${ours}_$our_epochs" --epochs "$our_epochs"
fi

if at 2; then
  rm -rf "$tuned" data/ocean_sp
  mkdir -p "$tuned"
  SECONDS=0
  utils/data/perturb_data_dir_speed_3way.sh data/ocean_train data/ocean_sp
  hires_features_and_ivectors ocean_sp
  steps/nnet3/align_lats.sh --nj "$nj" --cmd "$train_cmd" --generate-ali-from-lats true \
    --online-ivector-dir exp/nnet3/ivectors_ocean_sp --acoustic-scale 1.0 --frames-per-chunk 150 \
    --scale-opts "--transition-scale=1.0 --self-loop-scale=1.0" data/ocean_sp $lang $chain "$tuned/lats"
  steps/nnet3/chain/make_weighted_den_fst.sh --cmd "$train_cmd" --num-repeats 1,10 \
    --lm-opts "--num-extra-lm-states=100 --no-prune-ngram-order=2" $tree "$tuned/lats" "$tuned"
  nnet3-am-copy --raw=true $chain/final.mdl "$tuned/input.raw"
  steps/nnet3/chain/train.py --stage -4 --cmd "$train_cmd" --use-gpu false --dir "$tuned" \
    --trainer.input-model "$tuned/input.raw" --tree-dir $tree --lat-dir "$tuned/lats" \
    --feat-dir data/ocean_sp --feat.online-ivector-dir exp/nnet3/ivectors_ocean_sp \
    --feat.cmvn-opts "--norm-means=false --norm-vars=false" \
    --chain.alignment-subsampling-factor 1 --chain.left-tolerance 1 --chain.right-tolerance 1 \
    --chain.xent-regularize 0.1 --chain.leaky-hmm-coefficient 0.1 --chain.l2-regularize 0.0 \
    --chain.apply-deriv-weights false --egs.chunk-width 150,110,100 \
    --egs.opts "--frames-overlap-per-eg 0 --num-utts-subset 20 --num-egs-diagnostic 32 --num-train-egs-combine 128 --max-jobs-run $nj --max-shuffle-jobs-run $nj" \
    --trainer.num-epochs "$kaldi_epochs" --trainer.frames-per-iter 150000 \
    --trainer.num-chunk-per-minibatch 32 \
    --trainer.optimization.num-jobs-initial "$nj" --trainer.optimization.num-jobs-final "$nj" \
    --trainer.optimization.initial-effective-lrate "$kaldi_rate" \
    --trainer.optimization.final-effective-lrate "$(awk "BEGIN {print $kaldi_rate / 10}")" \
    --trainer.max-param-change 2.0 --trainer.max-models-combine 5
  echo $SECONDS >"$tuned/seconds"
fi

adapted=("$tuned" "${ours}_default" "${ours}_$our_epochs")
models=("${adapted[@]}" "$chain")
if at 3; then
  for model in "${models[@]}"; do
    for set in dev test; do
      [ ! "$model/ocean_$set/lat.1.gz" -nt "$model/final.mdl" ] || continue
      steps/nnet3/decode.sh --nj "$nj" --cmd "$decode_cmd" --acwt 1.0 --post-decode-acwt 10.0 \
        --frames-per-chunk 150 --max-active 2000 --beam 13 --lattice-beam 5 --skip-scoring true \
        --skip-diagnostics true --online-ivector-dir exp/nnet3/ivectors_ocean_$set \
        exp/chain/ocean_graph data/ocean_$set "$model/ocean_$set"
    done
  done
fi

if at 4; then
  local/compare.sh --dev-data data/ocean_dev $lang data/ocean_test "${models[@]/%//ocean_test}" |
    tee exp/chain/transfer.txt
  grep . "${adapted[@]/%//seconds}" | tee -a exp/chain/transfer.txt
fi
