#!/usr/bin/env bash
# A small TDNN-F, trained on the processor by Kaldi's own scripts, and then our stages.
# Run ./run.sh --stop-stage 2 first. Stages: 0 features, 1 i-vectors, 2 lattices and tree,
# 3 the network, 4 its lattices, 5 our stages, 6 the table and the report.
. "$(dirname "$0")/../common/recipe.sh"
extractor=exp/nnet3/extractor
tree=exp/chain/tree
chain=exp/chain/tdnnf

make_features() {
  steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" "${@:2}" "data/$1" "exp/make_mfcc/$1" mfcc
  steps/compute_cmvn_stats.sh "data/$1" "exp/make_mfcc/$1" mfcc
  utils/fix_data_dir.sh "data/$1"
}

if at 0; then
  utils/data/perturb_data_dir_speed_3way.sh data/train data/train_sp
  make_features train_sp
  for set in train_sp dev test; do
    utils/copy_data_dir.sh data/$set data/${set}_hires
    if [ $set = train_sp ]; then utils/data/perturb_data_dir_volume.sh data/${set}_hires; fi
    make_features ${set}_hires --mfcc-config conf/mfcc_hires.conf
  done
fi

if at 1; then
  utils/subset_data_dir.sh data/train_sp_hires 700 data/ivector_subset
  steps/online/nnet2/get_pca_transform.sh --cmd "$train_cmd" \
    --splice-opts "--left-context=3 --right-context=3" data/ivector_subset exp/nnet3/pca
  steps/online/nnet2/train_diag_ubm.sh --cmd "$train_cmd" --nj "$nj" --num-threads 1 \
    --num-frames 200000 data/ivector_subset 128 exp/nnet3/pca exp/nnet3/ubm
  steps/online/nnet2/train_ivector_extractor.sh --cmd "$train_cmd" --nj "$nj" --num-threads 1 \
    --num-processes 1 --ivector-dim 30 --num-iters 5 data/ivector_subset exp/nnet3/ubm $extractor
  utils/data/modify_speaker_info.sh --utts-per-spk-max 2 data/train_sp_hires data/train_pairs
  extract=(steps/online/nnet2/extract_ivectors_online.sh --cmd "$train_cmd" --nj "$nj")
  "${extract[@]}" data/train_pairs $extractor exp/nnet3/ivectors_train_sp_hires
  for set in dev test; do
    "${extract[@]}" data/${set}_hires $extractor exp/nnet3/ivectors_${set}_hires
  done
fi

if at 2; then
  steps/align_si.sh --nj "$nj" --cmd "$train_cmd" data/train_sp data/lang exp/tri1 exp/tri1_sp_ali
  steps/align_fmllr_lats.sh --nj "$nj" --cmd "$train_cmd" data/train_sp data/lang exp/tri1 \
    exp/tri1_sp_lats
  rm -rf data/lang_chain
  cp -R data/lang data/lang_chain
  steps/nnet3/chain/gen_topo.py "$(cat data/lang/phones/nonsilence.csl)" \
    "$(cat data/lang/phones/silence.csl)" >data/lang_chain/topo
  steps/nnet3/chain/build_tree.sh --cmd "$train_cmd" --frame-subsampling-factor 3 \
    --context-opts "--context-width=2 --central-position=1" \
    1200 data/train_sp data/lang_chain exp/tri1_sp_ali $tree
fi

if at 3; then
  mkdir -p $chain/configs
  local/tdnnf.sh "$(tree-info $tree/tree | awk '/num-pdfs/ {print $2}')" >$chain/configs/network.xconfig
  steps/nnet3/xconfig_to_configs.py --xconfig-file $chain/configs/network.xconfig \
    --config-dir $chain/configs
  steps/nnet3/chain/train.py --stage -10 --cmd "$train_cmd" --use-gpu false --dir $chain --tree-dir $tree \
    --feat-dir data/train_sp_hires --lat-dir exp/tri1_sp_lats \
    --feat.online-ivector-dir exp/nnet3/ivectors_train_sp_hires \
    --feat.cmvn-opts "--norm-means=false --norm-vars=false" \
    --chain.xent-regularize 0.1 --chain.leaky-hmm-coefficient 0.1 --chain.l2-regularize 0.0 \
    --chain.apply-deriv-weights false --chain.lm-opts "--num-extra-lm-states=100 --no-prune-ngram-order=2" \
    --egs.chunk-width 150,110,100 \
    --egs.opts "--frames-overlap-per-eg 0 --num-utts-subset 40 --num-egs-diagnostic 64 --num-train-egs-combine 256 --max-jobs-run $nj --max-shuffle-jobs-run $nj" \
    --trainer.num-epochs 1 --trainer.frames-per-iter 400000 --trainer.num-chunk-per-minibatch 32 \
    --trainer.optimization.num-jobs-initial 1 --trainer.optimization.num-jobs-final 1 \
    --trainer.optimization.initial-effective-lrate 0.002 \
    --trainer.optimization.final-effective-lrate 0.0002 \
    --trainer.max-param-change 2.0 --trainer.max-models-combine 5
fi

if at 4; then
  utils/mkgraph.sh --self-loop-scale 1.0 data/lang_test $tree $tree/graph
  for set in dev test; do
    steps/nnet3/decode.sh --nj "$nj" --cmd "$decode_cmd" --acwt 1.0 --post-decode-acwt 10.0 \
      --frames-per-chunk 150 --max-active 3000 --skip-scoring true --skip-diagnostics true \
      --online-ivector-dir exp/nnet3/ivectors_${set}_hires \
      $tree/graph data/${set}_hires $chain/decode_$set
  done
fi

if at 5; then
  local/improve.sh --cmd "$train_cmd" --max-minutes 60 data/train_sp_hires data/lang exp/tri1_sp_ali \
    data/dev_hires $chain/decode_dev exp/chain/better
  rescore=(local/rescore.sh --cmd "$decode_cmd" data/lang)
  "${rescore[@]}" data/test_hires $chain/decode_test exp/chain/better/combination/decode_test
  for set in dev test; do
    "${rescore[@]}" data/${set}_hires $chain/decode_$set $chain/adapted_$set --self-adapt true
  done
fi

if at 6; then
  local/compare.sh --dev-data data/dev_hires --report exp/chain/report.html data/lang data/test_hires \
    $chain/{decode,adapted}_test exp/chain/better/combination/decode_test | tee exp/chain/table.txt
fi
