# shellcheck shell=bash disable=SC2154  # cmd.sh and each run.sh set the variables
# What all recipes share. A run.sh sets its own options, sources this, and calls the functions.
#
# Stages: 0 data, 1 language and features, 2 Kaldi's baselines, 3 their lattices, 4 the methods,
# 5 speaker adaptation or the control of a borrowed network,
# 6 the table and the report, 7 `improve`.
set -euo pipefail

# The comment at the top of the script, and its options with their defaults.
usage() {
  sed -n '2,/^[^#]/s/^# //p' "$0"
  echo "Options:"
  {
    sed -n '/recipe\.sh/q; /^[a-z_]*=/p' "$0"
    sed -n '/^stage=/,/^nj=/p' "${BASH_SOURCE[0]}"
  } | while IFS='=' read -r name default; do echo "  --${name//_/-} ${default:-<required>}"; done
}

for word in "$@"; do
  case $word in -h | --help) usage && exit ;; esac
done
if [ ! -f path.sh ]; then
  echo "ERROR: run this recipe from its own folder, $(dirname "$0")" >&2
  exit 1
fi
. ./path.sh
. ./cmd.sh
ln -sfn "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
export PYTHONPATH=$PWD/../common${PYTHONPATH:+:$PYTHONPATH}

stage=0
stop_stage=7
nj=2
# shellcheck source=/dev/null
. utils/parse_options.sh
if ! command -v kaldi-ext >/dev/null; then
  echo "ERROR: kaldi-ext is not on the PATH: activate the environment that has it" >&2
  exit 1
fi
methods=(nrds soft_gmm soft_discrete tied_posterior tied_mixture)

at() { [ "$stage" -le "$1" ] && [ "$stop_stage" -ge "$1" ]; }

# clone <url> <directory>, unless that already exists
clone() { [ -d "$2" ] || git clone --depth 1 "$1" "$2"; }

# language_and_features <LM order> <pronouncing dictionary> [text]
# Without a text, the vocabulary is closed: it has the words of dev and test too.
language_and_features() {
  local texts=(data/{train,dev,test}/text)
  if [ $# -gt 2 ]; then texts=("$3"); fi
  python3 ../common/make_dict_and_lm.py "$1" "$2" data/local "${texts[@]}"
  utils/prepare_lang.sh data/local/dict '<unk>' data/local/lang data/lang
  utils/format_lm.sh data/lang data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_test
  for set in train dev test; do
    steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" data/$set exp/make_mfcc/$set mfcc
    steps/compute_cmvn_stats.sh data/$set exp/make_mfcc/$set mfcc
    utils/fix_data_dir.sh data/$set
  done
}

# align <script> <system>
align() { "steps/$1" --nj "$nj" --cmd "$train_cmd" data/train data/lang "exp/$2" "exp/$2_ali"; }

# train_tri1 <data for the monophones> <their Gaussians> <leaves> <Gaussians>
train_tri1() {
  steps/train_mono.sh --nj "$nj" --cmd "$train_cmd" --totgauss "$2" "$1" data/lang exp/mono
  align align_si.sh mono
  steps/train_deltas.sh --cmd "$train_cmd" "$3" "$4" data/train data/lang exp/mono_ali exp/tri1
  align align_si.sh tri1
}

# train_tri3 <leaves> <Gaussians>: LDA, MLLT and SAT
train_tri3() {
  steps/train_lda_mllt.sh --cmd "$train_cmd" --splice-opts "--left-context=3 --right-context=3" \
    "$1" "$2" data/train data/lang exp/tri1_ali exp/tri2
  align align_si.sh tri2
  steps/train_sat.sh --cmd "$train_cmd" "$1" "$2" data/train data/lang exp/tri2_ali exp/tri3
  align align_fmllr.sh tri3
}

# decode_baseline <script> <system> [options of the script]
decode_baseline() {
  utils/mkgraph.sh data/lang_test "exp/$2" "exp/$2/graph"
  for set in dev test; do
    "steps/$1" --nj "$nj" --cmd "$decode_cmd" --skip-scoring true "${@:3}" \
      "exp/$2/graph" data/$set "exp/$2/decode_$set"
  done
}

# rescore <baseline> <set> <model>/<name> [options]: into exp/<model>/<name>_<set>
rescore() {
  kaldi-ext rescore --cmd "$decode_cmd" "${@:4}" data/lang "data/$2" "exp/$1/decode_$2" "exp/$3_$2"
}

# run_methods <baseline>: each alone, and tied posteriors also beside the old score
run_methods() {
  local inputs=(--cmd "$train_cmd" data/train data/lang "exp/$1_ali")
  kaldi-ext train-nrds "${inputs[@]}" exp/nrds
  kaldi-ext train-soft-tying --family gmm "${inputs[@]}" exp/soft_gmm
  kaldi-ext train-soft-tying --family discrete "${inputs[@]}" exp/soft_discrete
  kaldi-ext train-tied-posterior "${inputs[@]}" exp/tied_posterior
  kaldi-ext train-tied-mixture "${inputs[@]}" exp/tied_mixture
  for set in dev test; do
    inputs=(--cmd "$decode_cmd" data/lang "data/$set" "exp/$1/decode_$set")
    for method in "${methods[@]}"; do
      kaldi-ext rescore --old-acoustic-share 0 "${inputs[@]}" "exp/$method/decode_$set"
    done
    kaldi-ext rescore "${inputs[@]}" "exp/tied_posterior/with_gmm_$set"
  done
}

# report <baseline>
report() {
  local decodes=("exp/$1/decode_test")
  for method in "${methods[@]}"; do decodes+=("exp/$method/decode_test"); done
  kaldi-ext compare --dev-data data/dev --report exp/report.html \
    data/lang data/test "${decodes[@]}" exp/tied_posterior/with_gmm_test | tee exp/table.txt
}

# improve <baseline>: its best GMM, and that adapted to each speaker
improve() {
  kaldi-ext improve --quick true --cmd "$train_cmd" \
    data/train data/lang "exp/$1_ali" data/dev "exp/$1/decode_dev" exp/better
  for model in better better/combination; do rescore "$1" test $model/decode; done
  kaldi-ext compare --dev-data data/dev data/lang data/test \
    exp/{"$1",better,better/combination}/decode_test | tee exp/better/table.txt
}

# borrow <baseline> <network> <folder> [options of the search]: rescoring, and then a full search
borrow() {
  local dir=exp/$3
  kaldi-ext train-tied-posterior --cmd "$train_cmd" --network "$2" \
    data/train data/lang "exp/$1_ali" "$dir"
  for set in dev test; do
    kaldi-ext rescore --cmd "$decode_cmd" data/lang data/$set "exp/$1/decode_$set" "$dir/decode_$set"
    kaldi-ext decode --cmd "$decode_cmd" --nj "$nj" "${@:4}" \
      "exp/$1/graph" data/$set "$dir/search_$set"
  done
  kaldi-ext compare --oracle true --dev-data data/dev data/lang data/test \
    "exp/$1/decode_test" "$dir"/{decode,search}_test | tee "$dir/table.txt"
}

# borrow_nothing <baseline>: the control, a network of the head's size on the baseline's features
borrow_nothing() {
  kaldi-ext train-tied-posterior --cmd "$train_cmd" --system hybrid --targets pdfs \
    --context-step 2 --hidden-units 512 --bottleneck 128 --learning-rate 0.002 \
    data/train data/lang "exp/$1_ali" exp/control
  for set in dev test; do
    kaldi-ext decode --cmd "$decode_cmd" --nj "$nj" --transform-dir "exp/$1/decode_$set" \
      "exp/$1/graph" data/$set exp/control/search_$set
  done
  kaldi-ext compare --dev-data data/dev data/lang data/test \
    "exp/$1/decode_test" exp/control/search_test | tee exp/control/table.txt
}
