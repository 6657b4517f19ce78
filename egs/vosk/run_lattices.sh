#!/usr/bin/env bash
# A Vosk model in stock Kaldi, and self-adaptation to each speaker against the speech they have.
# Run ./run.sh with the part `data` first. Stages: 0 lattices, 1 self-adaptation, 2 the table.
. "$(dirname "$0")/../common/recipe.sh"
model=exp/recovered
group_sizes=(5 10 20) # a speaker of speechocean762 has 20 utterances
# OpenFst reads HCLr.fst and Gr.fst through plugins.
export LD_LIBRARY_PATH=$KALDI_ROOT/tools/openfst/lib/fst${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}

if at 0; then
  [ -d $model ] || kaldi-ext recover-tree exp/original $model
  for set in speakers_dev speakers_test; do
    data=data/$set
    utils/fix_data_dir.sh $data
    steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" --mfcc-config $model/conf/mfcc.conf $data
    steps/compute_cmvn_stats.sh $data
    steps/online/nnet2/extract_ivectors_online.sh --nj "$nj" --cmd "$train_cmd" $data \
      $model/ivector_extractor exp/ivectors_$set
    steps/nnet3/decode_lookahead.sh --nj "$nj" --cmd "$decode_cmd" --acwt 1.0 \
      --post-decode-acwt 10.0 --frames-per-chunk 150 --max-active 3000 --beam 12 --lattice-beam 6 \
      --skip-scoring true --skip-diagnostics true --online-ivector-dir exp/ivectors_$set \
      $model/graph $data $model/decode_$set
  done
fi

if at 1; then
  for size in "${group_sizes[@]}"; do
    for set in speakers_dev speakers_test; do
      data=data/${set}_by$size
      utils/data/modify_speaker_info.sh --utts-per-spk-max "$size" data/$set "$data"
      kaldi-ext rescore --cmd "$decode_cmd" --self-adapt true --skip-scoring true $model/graph \
        "$data" $model/decode_$set "$model/by${size}_$set"
    done
  done
fi

if at 2; then
  decodes=("$model/decode_speakers_test")
  for size in "${group_sizes[@]}"; do decodes+=("$model/by${size}_speakers_test"); done
  kaldi-ext compare --dev-data data/speakers_dev $model/graph data/speakers_test "${decodes[@]}"
fi
