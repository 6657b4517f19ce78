#!/usr/bin/env bash
# Train the tiny chain models with Kaldi, and store them with what Kaldi computes from them.
# Usage: KALDI_ROOT=... tests/data/chain/make.sh <empty-work-dir>
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && cd "$1"
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
PATH=$(printf '%s:' "$KALDI_ROOT"/src/*bin)$KALDI_ROOT/tools/openfst/bin:$PWD/utils:$PATH
export PATH LC_ALL=C
touch path.sh

python3 "$here/../../voices.py" data
utils/prepare_lang.sh data/dict '<unk>' data/local data/lang
gzip data/dict/lm.arpa
utils/format_lm.sh data/lang data/dict/lm.arpa.gz data/dict/lexicon.txt data/lang_test
mkdir conf
printf '%s\n' --sample-frequency=8000 --use-energy=false --num-mel-bins=20 --num-ceps=20 \
  --low-freq=40 --high-freq=-200 >conf/mfcc_hires.conf
touch conf/online_cmvn.conf
utils/utt2spk_to_spk2utt.pl data/train/utt2spk >data/train/spk2utt
steps/make_mfcc.sh --nj 1 --mfcc-config conf/mfcc_hires.conf data/train
steps/compute_cmvn_stats.sh data/train

steps/train_mono.sh --nj 1 --num-iters 12 --max-iter-inc 8 --totgauss 100 data/train data/lang exp/mono
cp -R data/lang data/lang_chain
steps/nnet3/chain/gen_topo.py "$(cat data/lang/phones/nonsilence.csl)" \
  "$(cat data/lang/phones/silence.csl)" >data/lang_chain/topo
tree=exp/chain/tree
steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 \
  --context-opts "--context-width=2 --central-position=1" 56 data/train data/lang_chain exp/mono $tree
utils/mkgraph.sh --self-loop-scale 1.0 data/lang_test $tree $tree/graph
utils/mkgraph_lookahead.sh --self-loop-scale 1.0 data/lang_test $tree lookahead

extractor=exp/nnet3/extractor
steps/online/nnet2/get_pca_transform.sh --dim 12 --splice-opts "--left-context=2 --right-context=1" \
  data/train exp/nnet3/pca
steps/online/nnet2/train_diag_ubm.sh --nj 1 --num-threads 1 --num-gselect 8 data/train 16 \
  exp/nnet3/pca exp/nnet3/ubm
steps/online/nnet2/train_ivector_extractor.sh --nj 1 --num-threads 1 --num-processes 1 \
  --ivector-dim 6 --num-iters 3 data/train exp/nnet3/ubm $extractor
utils/data/modify_speaker_info.sh --utts-per-spk-max 1 data/train data/train_single
steps/online/nnet2/extract_ivectors_online.sh --nj 1 data/train_single $extractor exp/nnet3/ivectors

ali-to-phones $tree/final.mdl "ark:gunzip -c $tree/ali.1.gz |" ark:- |
  chain-est-phone-lm --num-extra-lm-states=0 --no-prune-ngram-order=2 ark:- phone_lm.fst
chain-make-den-fst $tree/tree $tree/final.mdl phone_lm.fst den.fst normalization.fst
ali-to-phones --write-lengths=true exp/mono/final.mdl "ark:gunzip -c exp/mono/ali.1.gz |" ark:- |
  chain-get-supervision --frame-subsampling-factor=3 $tree/tree $tree/final.mdl ark:- ark:- |
  nnet3-chain-get-egs --frame-subsampling-factor=3 --num-frames=90 --left-context=15 \
    --right-context=15 --online-ivector-period=10 \
    --online-ivectors=scp:exp/nnet3/ivectors/ivector_online.scp \
    normalization.fst scp:data/train/feats.scp ark:- ark:egs
pdfs=$(tree-info $tree/tree | awk '/num-pdfs/ {print $2}')

# train <name> <passes>, with the layers on standard input
train() {
  local dir=exp/chain/$1
  mkdir -p "$dir/configs"
  printf 'input dim=6 name=ivector\ninput dim=20 name=input\n%s\n%s\n' "$(cat)" \
    "output-layer name=output include-log-softmax=false dim=$pdfs" >"$dir/configs/network.xconfig"
  steps/nnet3/xconfig_to_configs.py --xconfig-file "$dir/configs/network.xconfig" --config-dir "$dir/configs"
  nnet3-init "$dir/configs/ref.config" "$dir/0.raw"
  for pass in $(seq "$2"); do
    nnet3-chain-shuffle-egs --srand="$pass" ark:egs ark:- |
      nnet3-chain-merge-egs --minibatch-size=8 ark:- ark:- |
      nnet3-chain-train --use-gpu=no --l2-regularize=0.0005 --leaky-hmm-coefficient=0.1 \
        "nnet3-copy --learning-rate=0.002 $dir/$((pass - 1)).raw - |" den.fst ark:- "$dir/$pass.raw"
  done
  nnet3-am-init $tree/final.mdl "$dir/$2.raw" "$dir/final.mdl"
  cp $tree/{tree,phones.txt} "$dir"
  echo 3 >"$dir/frame_subsampling_factor"
  echo --norm-means=false --norm-vars=false >"$dir/cmvn_opts"
}
ivector='ReplaceIndex(ivector, t, 0)'
train tdnnf 8 <<EOF
idct-layer name=idct input=input dim=20 cepstral-lifter=22 affine-transform-file=idct.mat
batchnorm-component name=batchnorm0
spec-augment-layer name=masks freq-max-proportion=0.1 time-zeroed-proportion=0.05
delta-layer name=delta
no-op-component name=input2 input=Append(delta, Scale(0.4, $ivector))
relu-batchnorm-dropout-layer name=tdnn1 dim=48 dropout-proportion=0.0 dropout-per-dim-continuous=true
tdnnf-layer name=tdnnf2 dim=48 bottleneck-dim=16 time-stride=1 dropout-proportion=0.0
tdnnf-layer name=tdnnf3 dim=48 bottleneck-dim=16 time-stride=0
tdnnf-layer name=tdnnf4 dim=48 bottleneck-dim=16 time-stride=3
linear-component name=prefinal-l dim=24
prefinal-layer name=prefinal-chain big-dim=48 small-dim=24
EOF
train tdnn 2 <<EOF
fixed-affine-layer name=lda input=Append(-1, 0, 1, $ivector) affine-transform-file=lda.mat
relu-renorm-layer name=tdnn1 dim=24 add-log-stddev=true
relu-batchnorm-layer name=tdnn2 dim=24 input=Append(-1, 0, 2)
relu-dropout-layer name=tdnn3 dim=24 input=Append(-3, 0, 3) dropout-proportion=0.1
tanh-layer name=tdnn4 dim=16
sigmoid-layer name=tdnn5 dim=16
renorm-component name=renorm
EOF
train cnn 2 <<EOF
idct-layer name=idct input=input dim=20 cepstral-lifter=22 affine-transform-file=idct.mat
linear-component name=ivector-linear dim=40 input=$ivector
batchnorm-component name=ivector-batchnorm target-rms=0.025
batchnorm-component name=idct-batchnorm input=idct
combine-feature-maps-layer name=maps input=Append(idct-batchnorm, ivector-batchnorm) num-filters1=1 num-filters2=2 height=20
conv-relu-batchnorm-layer name=cnn1 height-in=20 height-out=20 time-offsets=-1,0,1 height-offsets=-1,0,1 num-filters-out=4
conv-relu-batchnorm-so-layer name=cnn2 height-in=20 height-out=10 height-subsample-out=2 time-offsets=-1,0,1 height-offsets=-1,0,1 num-filters-out=5
tdnnf-layer name=tdnnf3 dim=24 bottleneck-dim=8 time-stride=3 bypass-scale=0.0
EOF

mkdir probe
cp data/probe/s00-000.wav probe/audio.wav
wav="scp:echo u probe/audio.wav |"
compute-mfcc-feats --config=conf/mfcc_hires.conf --dither=0 "$wav" ark:probe/mfcc.ark
compute-fbank-feats --sample-frequency=8000 --num-mel-bins=15 --snip-edges=false --dither=0 \
  "$wav" ark:probe/fbank.ark
compute-mfcc-feats --sample-frequency=6000 --allow-downsample=true --dither=0 "$wav" ark:probe/resampled.ark
compute-and-process-kaldi-pitch-feats --sample-frequency=8000 --delta-pitch-noise-stddev=0 \
  "$wav" ark:probe/pitch.ark
apply-cmvn-online --cmn-window=100 --speaker-frames=100 --global-frames=30 --norm-vars=true \
  $extractor/global_cmvn.stats ark:probe/mfcc.ark ark:probe/cmvn.ark
extract() {
  ivector-extract-online2 --config=exp/nnet3/ivectors/conf/ivector_extractor.conf --max-count=10 \
    "${@:2}" "ark:echo u u |" ark:probe/mfcc.ark "ark:probe/$1.ark"
}
frames=$(feat-to-len ark:probe/mfcc.ark ark,t:- | cut -d' ' -f2)
seq 0 $((frames - 1)) | awk 'BEGIN {printf "u ["} {printf " %s", $1 % 50 < 20 ? 0.001 : 1} END {print " ]"}' \
  >probe/weights.ark
extract ivectors
extract ivectors_cmvn --online-cmvn-iextractor=true
extract ivectors_weighted --frame-weights-rspecifier=ark:probe/weights.ark
echo 'u [ 0.5 -1 0.3 2 -0.7 0.1 ]' >probe/ivector.ark
for name in tdnnf tdnn cnn; do
  nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --ivectors=ark:probe/ivector.ark \
    exp/chain/$name/final.mdl ark:probe/mfcc.ark ark:probe/$name.ark
done
nnet3-am-copy --binary=false exp/chain/cnn/final.mdl probe/cnn.txt
fstconvert --fst_type=vector $tree/graph/HCLG.fst probe/vector.fst
fstconvert --fst_type=const --fst_align probe/vector.fst probe/aligned.fst

tar -chJf "$here/recipe.tar.xz" --owner=0 --group=0 conf probe \
  exp/chain/{tdnnf,tdnn,cnn}/{final.mdl,tree,phones.txt,frame_subsampling_factor,cmvn_opts} \
  $tree/{tree,graph/{HCLG.fst,words.txt,phones.txt,phones/silence.csl}} \
  data/lang/{words.txt,phones.txt,phones/{align_lexicon.int,optional_silence.int,silence.csl}} \
  lookahead/{HCLr.fst,Gr.fst,disambig_tid.int,words.txt} \
  $extractor/{final.{ie,dubm,mat},global_cmvn.stats,online_cmvn.conf,splice_opts}
