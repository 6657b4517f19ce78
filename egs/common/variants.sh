#!/usr/bin/env bash
# Each paper's method beside its controls, on a model without fMLLR. The model needs alignments in
# <model-dir>_ali, and lattices in <model-dir>/decode_dev and decode_test.
# Usage: variants.sh <model-dir> <out-dir> [part...]
# The parts, in their order, are rescoring, systems, and search, which needs Kaldi and data/lang_test.
set -euo pipefail
if [ $# -lt 2 ]; then
  sed -n '2,5s/^# //p' "$0" >&2
  exit 1
fi
. ./path.sh
model=$1
out=$2
shift 2
[ $# -gt 0 ] || set -- rescoring systems
decodes=("$model/decode_test")

# train <name> <stage> [options]
train() { kaldi-ext "${@:2}" data/train data/lang "${model}_ali" "$out/$1"; }

# rescore <name> <decode-name> [options]
rescore() {
  for set in dev test; do
    kaldi-ext rescore --skip-scoring true "${@:3}" \
      data/lang data/$set "$model/decode_$set" "$out/$1/$2_$set"
  done
  decodes+=("$out/$1/$2_test")
}

# variant <name> <stage> [options]: its scores alone
variant() {
  train "$@"
  rescore "$1" decode --old-acoustic-share 0
}

rescoring() {
  variant nrds train-nrds
  variant nrds_none train-nrds --sharing none
  variant nrds_full train-nrds --sharing full
  variant soft_gmm train-soft-tying
  variant soft_gmm_mixture train-soft-tying --candidates 4 --reestimate true
  local discrete=(train-soft-tying --family discrete)
  variant discrete "${discrete[@]}"
  variant discrete_mixture "${discrete[@]}" --candidates 4 --reestimate true
  variant discrete_untied "${discrete[@]}" --nu 0
  variant discrete_monophone "${discrete[@]}" --nu 0 --states monophone
  variant tied_posterior train-tied-posterior
  rescore tied_posterior with_old
  variant tied_mixture train-tied-mixture
  rescore tied_mixture with_old
  rescore tied_mixture/gmm decode
  variant tied_mixture_log train-tied-mixture --form log
  variant tied_mixture_ml train-tied-mixture --form ml
  kaldi-ext compare --dev-data data/dev data/lang data/test "${decodes[@]}" >"$out/rescoring.txt"
}

# The four systems of the paper on tied posteriors, with one network.
systems=(hybrid one-state three-state)
systems() {
  decodes=()
  for system in "${systems[@]}"; do
    [ -f "$out/$system/final.mdl" ] ||
      train "$system" train-tied-posterior --system "$system" --network-dir "$out/tied_posterior"
    rescore "$system" decode --old-acoustic-share 0
  done
  kaldi-ext compare --dev-data data/dev data/lang data/test \
    "${decodes[@]}" "$out/tied_posterior/decode_test" >"$out/systems.txt"
}

# The same four, each with its own graph, in a narrow search.
search() {
  local searches=()
  for system in "${systems[@]}" tied_posterior; do
    utils/mkgraph.sh data/lang_test "$out/$system" "$out/$system/graph"
    for set in dev test; do
      kaldi-ext decode --beam 10 --lattice-beam 4 --max-active 1500 --skip-scoring true \
        "$out/$system/graph" data/$set "$out/$system/search_$set"
    done
    searches+=("$out/$system/search_test")
  done
  kaldi-ext compare --dev-data data/dev data/lang data/test "${searches[@]}" >"$out/search.txt"
}

for part in "$@"; do
  case $part in
    rescoring) rescoring ;;
    systems) systems ;;
    search) search ;;
    *) echo "ERROR: there is no part '$part'" >&2 && exit 1 ;;
  esac
done
