#!/usr/bin/env bash
# Decode more made-up speech with the monophones of decodes.tar.xz, into wide lattices.
# Usage: KALDI_ROOT=... tests/data/chain/make_gmm_decode.sh <empty-work-dir>
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && cd "$1"
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
PATH=$(printf '%s:' "$KALDI_ROOT"/src/*bin)$KALDI_ROOT/tools/openfst/bin:$PWD/utils:$PATH
export PATH LC_ALL=C
touch path.sh
tar -xf "$here/recipe.tar.xz"
PYTHONPATH=$here/../.. python3 -c \
  'import chain_models as m; m.unpack_decodes(); m.write_test_speech()'
rm -r data/lang
utils/prepare_lang.sh data/dict '<unk>' data/local data/lang
gzip data/dict/lm.arpa
utils/format_lm.sh data/lang data/dict/lm.arpa.gz data/dict/lexicon.txt data/lang_test
utils/mkgraph.sh data/lang_test exp/mono exp/mono/graph
utils/utt2spk_to_spk2utt.pl data/test/utt2spk >data/test/spk2utt
# So low an acoustic scale keeps paths that the monophones would reject.
steps/decode.sh --nj 2 --acwt 0.005 --beam 30 --lattice-beam 12 --skip-scoring true \
  exp/mono/graph data/test exp/mono/decode_test
tar -chJf "$here/gmm_decode.tar.xz" --owner=0 --group=0 exp/mono/graph/{HCLG.fst,words.txt} \
  exp/mono/decode_test/{lat.{1,2}.gz,num_jobs}
