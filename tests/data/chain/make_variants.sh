#!/usr/bin/env bash
# Store what Kaldi makes of rarer chain models: the older topology, optional frames in a
# convolution, ReplaceIndex on a layer, and an _online directory with online CMVN.
# Usage: KALDI_ROOT=... make_variants.sh <empty-work-dir>
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && cd "$1"
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
PATH=$(printf '%s:' "$KALDI_ROOT"/src/*bin)$KALDI_ROOT/tools/openfst/bin:$PWD/utils:$PATH
export PATH LC_ALL=C
touch path.sh
tar -xf "$here/recipe.tar.xz"
tar -xf "$here/decodes.tar.xz"
rm -r data/lang
PYTHONPATH=$here/../.. python3 -c \
  'import pathlib, voices; voices.write_dictionary(pathlib.Path("data/dict"))'
utils/prepare_lang.sh data/dict '<unk>' data/local data/lang
gzip data/dict/lm.arpa
utils/format_lm.sh data/lang data/dict/lm.arpa.gz data/dict/lexicon.txt data/lang_test

# The trees of left biphones and of triphones, each with the older topology.
steps/nnet3/chain/gen_topo_orig.py "$(cat data/lang/phones/nonsilence.csl)" \
  "$(cat data/lang/phones/silence.csl)" >topo
for name in tdnnf triphones; do
  mkdir -p older/$name
  cp exp/chain/$name/tree older/$name
  gmm-init-model-flat --dim=1 older/$name/tree topo older/$name/final.mdl
  utils/mkgraph.sh --self-loop-scale 1.0 data/lang_test older/$name older/$name/graph
  copy-transition-model older/$name/final.mdl older/$name/transitions
done
utils/mkgraph_lookahead.sh --self-loop-scale 1.0 data/lang_test older/tdnnf older/lookahead

# compute <name> <sed script> [options]: the outputs of the convolutional network, so changed
compute() {
  sed -E "$2" probe/cnn.txt >changed.mdl
  nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --ivectors=ark:probe/ivector.ark \
    "${@:3}" changed.mdl ark:probe/mfcc.ark "ark:probe/$1.ark"
}
optional='s/<RequiredTimeOffsets> \[ -1 0 1 \]/<RequiredTimeOffsets> [ 0 ]/'
compute optional_frames "$optional" --frames-per-chunk=9999
compute optional_frames_in_chunks "$optional" --frames-per-chunk=30
compute replaced_later 's/ReplaceIndex\(ivector, t, 0\)/ivector/
  s/, ivector-batchnorm\)/, ReplaceIndex(ivector-batchnorm, t, 0))/'

touch exp/chain/tdnnf/online_cmvn exp/nnet3/extractor/online_cmvn_iextractor
cp exp/nnet3/extractor/global_cmvn.stats exp/chain/tdnnf
cp conf/window.conf exp/nnet3/extractor/online_cmvn.conf
echo --dither=0 >>conf/mfcc_hires.conf
steps/online/nnet3/prepare_online_decoding.sh --mfcc-config conf/mfcc_hires.conf \
  --online-cmvn-config conf/window.conf --max-count 5 --num-gselect 3 \
  data/lang exp/nnet3/extractor exp/chain/tdnnf tdnnf_online
online2-wav-dump-features --config=<(grep -v endpoint tdnnf_online/conf/online.conf) \
  "ark:echo u u |" "scp:echo u probe/audio.wav |" ark:- |
  select-feats 0-19 ark:- ark:probe/online_features.ark
ivector-extract-online2 --config=tdnnf_online/conf/ivector_extractor.conf \
  "ark:echo u u |" ark:probe/mfcc.ark ark:probe/online_ivectors.ark
sed -i "s|$PWD|/moved|" tdnnf_online/conf/*.conf

tar -chJf "$here/variants.tar.xz" --owner=0 --group=0 \
  older/{tdnnf,triphones}/{transitions,graph/HCLG.fst} \
  older/lookahead/{HCLr.fst,Gr.fst,disambig_tid.int,words.txt} \
  probe/{optional_frames,optional_frames_in_chunks,replaced_later,online_features,online_ivectors}.ark \
  tdnnf_online/{conf,online_cmvn,global_cmvn.stats,frame_subsampling_factor,ivector_extractor}
