#!/usr/bin/env bash
# Print the figures of run.sh: each model beside its control, its size and speed, and the curve.
set -euo pipefail
# shellcheck source=../../common/path.sh
. ./path.sh
# shellcheck source=../../common/cmd.sh
. ./cmd.sh
controls=exp/controls
transforms=exp/tri3/decode_test
nj=$(cat $transforms/num_jobs)

compare() { kaldi-ext compare --dev-data data/dev "$@"; }

# best_on_dev <control>...
best_on_dev() {
  for kind in "$@"; do
    echo "$(cut -d' ' -f2 "$controls/$kind/decode_dev/scoring_kaldi/best_wer") $controls/$kind"
  done | sort -n | awk 'NR == 1 { print $2 }'
}

# for_each_group <scp by speaker> <data directory>: the same scp, by that directory's groups
for_each_group() {
  awk 'NR == FNR { at[$1] = $2; next } $2 in at { print $1, at[$2] }' "$1" "$2/group2spk"
}

# regroup <utterances>: test with so many utterances for each "speaker", who keeps the old fMLLR
regroup() {
  local data=data/test_by_$1 dir=exp/tri3/transforms_by_$1 job
  mkdir -p "$data" "$dir"
  cp data/test/{feats.scp,text} "$data"
  awk -v size="$1" '{ printf "%s %s-%02d\n", $1, $2, int(seen[$2] / size); seen[$2]++ }' \
    data/test/utt2spk >"$data/utt2spk"
  cut -d' ' -f2 "$data/utt2spk" | uniq | awk -F- '{ print $0, $1 }' >"$data/group2spk"
  for_each_group data/test/cmvn.scp "$data" >"$data/cmvn.scp"
  for job in $(seq "$nj"); do
    copy-matrix "ark:$transforms/trans.$job" "ark,scp:$dir/old.ark,$dir/old.scp"
    for_each_group "$dir/old.scp" "$data" | copy-matrix scp:- "ark:$dir/trans.$job"
  done 2>"$dir/log"
  echo "$nj" >"$dir/num_jobs"
}

# speed <model>: the processor time of Kaldi's search, as a share of the speech's length
speed() {
  local graph=exp/timing/graph TIMEFORMAT=%U seconds
  rm -rf $graph
  utils/mkgraph.sh data/lang_test "$1" $graph >exp/timing/log 2>&1
  seconds=$({ time gmm-latgen-faster --beam=13 --lattice-beam=6 --max-active=7000 \
    --acoustic-scale=0.083333 "$1/final.mdl" $graph/HCLG.fst ark:exp/timing/feats.ark \
    ark:/dev/null 2>>exp/timing/log; } 2>&1)
  feat-to-len ark:exp/timing/feats.ark ark,t:- 2>>exp/timing/log |
    awk -v seconds="$seconds" '{ frames += $2 } END { printf "%.2f", 100 * seconds / frames }'
}

echo "# Against the baseline"
compare --report exp/report.html data/lang data/test exp/tri3/decode_test \
  $controls/{sat,mmi,boosted_mmi}/decode_test exp/same_size/decode_test \
  $controls/{larger,largest}_sat/decode_test exp/better/decode_test $controls/mllr/decode_test \
  exp/{tri3,same_size}/adapted_test exp/better/combination/decode_test

printf "\n# Against Kaldi's best on dev: of the same size, of any size, and with adaptation\n"
compare data/lang data/test {"$(best_on_dev sat mmi boosted_mmi)",exp/same_size}/decode_test
compare data/lang data/test \
  {"$(best_on_dev {,larger_,largest_}sat mmi boosted_mmi)",exp/better}/decode_test
compare data/lang data/test $controls/mllr/decode_test exp/tri3/adapted_test \
  exp/better/combination/decode_test

printf "\n# Self-adaptation of exp/same_size, by the utterances for each speaker\n"
curve=()
for size in 3 6 12; do
  regroup $size
  curve+=("exp/same_size/adapted_by_$size")
  kaldi-ext rescore --cmd "$decode_cmd" --self-adapt true --skip-scoring true \
    --transform-dir exp/tri3/transforms_by_$size data/lang data/test_by_$size $transforms \
    "${curve[-1]}" >&2
done
compare --dev-name adapted_dev data/lang data/test "${curve[@]}" exp/same_size/adapted_test
awk '{ frames += $2 } END { printf "An utterance has %.1f seconds.\n", frames / NR / 100 }' \
  data/test/utt2num_frames

printf "\n# Pdfs, Gaussians, and the time of a search over every fortieth utterance\n"
mkdir -p exp/timing
awk 'NR % 40 == 1' data/test/utt2spk >exp/timing/utterances
kaldi-ext compute-feats --transform-dir $transforms data/test exp/tri3 ark:- 2>exp/timing/log |
  subset-feats --include=exp/timing/utterances ark:- ark:exp/timing/feats.ark 2>>exp/timing/log
for model in exp/tri3 $controls/{,larger_,largest_}sat exp/{same_size,better}; do
  size=$(gmm-info "$model/final.mdl" 2>>exp/timing/log | awk '/pdfs|gaussians/ { printf "%8d", $NF }')
  printf '%-26s%s  %s\n' "$model" "$size" "$(speed "$model")"
done
