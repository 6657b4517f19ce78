#!/usr/bin/env bash
# Store what Kaldi's scripts make with the tiny chain models: i-vectors, lattices and alignments.
# The tests compute the features again. Usage: KALDI_ROOT=... make_decodes.sh <empty-work-dir>
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && cd "$1"
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
PATH=$(printf '%s:' "$KALDI_ROOT"/src/*bin)$KALDI_ROOT/tools/openfst/bin:$PWD/utils:$PATH
export PATH LC_ALL=C
touch path.sh
tar -xf "$here/recipe.tar.xz"
rm -r data/lang
PYTHONPATH=$here/../.. python3 -c 'import chain_models; chain_models.write_speech()'
utils/prepare_lang.sh data/dict '<unk>' data/local data/lang
gzip data/dict/lm.arpa
utils/format_lm.sh data/lang data/dict/lm.arpa.gz data/dict/lexicon.txt data/lang_test
echo --dither=0 >>conf/mfcc_hires.conf
for set in train dev; do
  utils/utt2spk_to_spk2utt.pl data/$set/utt2spk >data/$set/spk2utt
  steps/make_mfcc.sh --nj 1 --compress false --mfcc-config conf/mfcc_hires.conf data/$set
  steps/compute_cmvn_stats.sh data/$set
  steps/online/nnet2/extract_ivectors_online.sh --nj 1 data/$set exp/nnet3/extractor \
    exp/nnet3/ivectors_$set
  sed -i "s| $PWD/| |" exp/nnet3/ivectors_$set/ivector_online.scp
done

steps/train_mono.sh --nj 2 --num-iters 12 --max-iter-inc 8 --totgauss 60 data/train data/lang exp/mono
cp -R data/lang data/lang_chain
steps/nnet3/chain/gen_topo.py "$(cat data/lang/phones/nonsilence.csl)" \
  "$(cat data/lang/phones/silence.csl)" >data/lang_chain/topo
triphones=exp/chain/triphones
# With so little speech, only a low threshold lets the tree ask about the right phone.
build-tree() { command build-tree --thresh=10 "$@"; }
export -f build-tree
steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 --cluster-thresh 0 120 \
  data/train data/lang_chain exp/mono $triphones
utils/mkgraph.sh --self-loop-scale 1.0 data/lang_test $triphones $triphones/graph

# decode <model> <name> [options]
decode() {
  steps/nnet3/decode.sh --nj 2 --acwt 1.0 --post-decode-acwt 10.0 --skip-scoring true \
    --skip-diagnostics true --online-ivector-dir exp/nnet3/ivectors_dev "${@:3}" \
    exp/chain/tree/graph data/dev "exp/chain/$1/$2"
}
cp -R exp/chain/tdnn exp/chain/online
cp -R exp/chain/tdnn exp/chain/by_speaker
echo --cmn-window=150 --speaker-frames=100 --global-frames=30 | tr ' ' '\n' >conf/window.conf
echo --config=conf/window.conf >exp/chain/online/cmvn_opts
touch exp/chain/online/online_cmvn
cp exp/nnet3/extractor/global_cmvn.stats exp/chain/online
echo --config=conf/online_cmvn.conf >exp/chain/by_speaker/cmvn_opts
decode tdnnf decode_dev --beam 20 --lattice-beam 12
decode cnn decode_dev --lattice-beam 1 --frames-per-chunk 140
decode online decode_dev --lattice-beam 1
decode by_speaker decode_dev --lattice-beam 1
sed -i '2,$d' exp/chain/*/decode_dev/log/decode.1.log $triphones/log/convert.1.log

tar -chJf "$here/decodes.tar.xz" --owner=0 --group=0 conf/window.conf \
  data/lang/phones/{sets,context_indep}.int \
  exp/nnet3/ivectors_{train,dev}/{ivector_online.{1.ark,scp},ivector_period} \
  exp/mono/{final.mdl,tree,ali.{1,2}.gz,num_jobs,cmvn_opts} \
  $triphones/{final.mdl,tree,ali.{1,2}.gz,num_jobs,cmvn_opts,log/convert.1.log,graph/HCLG.fst} \
  exp/chain/online/{online_cmvn,global_cmvn.stats} \
  exp/chain/{online,by_speaker}/{final.mdl,tree,cmvn_opts,frame_subsampling_factor} \
  exp/chain/*/decode_dev/{lat.{1,2}.gz,num_jobs,log/decode.1.log}
