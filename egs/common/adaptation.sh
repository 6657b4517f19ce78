#!/usr/bin/env bash
# Compare ways to adapt a model without fMLLR, from the first utterances of each dev and test
# speaker. The rest of their utterances are rescored, from the lattices in <model-dir>/decode_<set>.
set -euo pipefail
. ./path.sh
nj=2
cmd=run.pl
enrolment=10
# shellcheck source=/dev/null
. utils/parse_options.sh
if [ $# -ne 2 ]; then
  echo "Usage: $0 [--nj 2] [--cmd run.pl] [--enrolment 10] <model-dir> <out-dir>" >&2
  exit 1
fi
model=$1 out=$2
mkdir -p "$out"/{none,map,fmllr}

for set in dev test; do
  awk -v n="$enrolment" '{for (i = 2; i <= NF && i <= n + 1; i++) print $i}' \
    data/$set/spk2utt >"$out/enrol_$set.list"
  utils/filter_scp.pl --exclude "$out/enrol_$set.list" data/$set/utt2spk | cut -d' ' -f1 >"$out/$set.list"
  for part in enrol_$set $set; do
    utils/subset_data_dir.sh --utt-list "$out/$part.list" data/$set "$out/data/$part"
  done
  mkdir -p "$out/none/decode_$set"
  gunzip -c "$model/decode_$set"/lat.*.gz |
    lattice-copy --include="$out/$set.list" ark:- "ark,scp:$out/lat_$set.ark,$out/lat_$set.scp"
  gzip -1 <"$out/lat_$set.ark" >"$out/none/decode_$set/lat.1.gz"
  echo 1 >"$out/none/decode_$set/num_jobs"
done
for file in final.mdl tree cmvn_opts delta_opts splice_opts final.mat; do
  if [ -f "$model/$file" ]; then
    for copy in none fmllr; do cp "$model/$file" "$out/$copy"; done
  fi
done
enrol=$out/data/enrol
utils/combine_data.sh "$enrol" "$out"/data/enrol_{dev,test}
steps/align_si.sh --nj "$nj" --cmd "$cmd" "$enrol" data/lang "$model" "$out/ali"
steps/align_fmllr.sh --nj "$nj" --cmd "$cmd" "$enrol" data/lang "$model" "$out/ali_fmllr"

kaldi-ext adapt --cmd "$cmd" --move-prototypes false "$enrol" data/lang "$out/ali" "$out/adapt_unmoved"
kaldi-ext adapt --cmd "$cmd" "$enrol" data/lang "$out/ali" "$out/adapt"
kaldi-ext adapt --cmd "$cmd" "$enrol" data/lang "$out/ali_fmllr" "$out/adapt_fmllr"

# Kaldi's MAP makes one model for a data directory, so it runs once for each speaker.
cp -R "$out/ali" "$out/map"
cat "$out"/ali/ali.*.gz | gunzip -c | copy-int-vector ark:- ark,t:- | sort | gzip -1 >"$out/map/ali/ali.1.gz"
find "$out/map/ali" -name 'ali.*.gz' ! -name ali.1.gz -delete
echo 1 >"$out/map/ali/num_jobs"
for set in dev test; do
  inputs=(--cmd "$cmd" --skip-scoring true data/lang "$out/data/$set" "$out/none/decode_$set")
  for system in adapt_unmoved adapt adapt_fmllr; do
    kaldi-ext rescore "${inputs[@]}" "$out/$system/decode_$set"
  done
  kaldi-ext rescore --transform-dir "$out/ali_fmllr" "${inputs[@]}" "$out/fmllr/decode_$set"

  kaldi-ext compute-feats "$out/data/$set" "$model" "ark,scp:$out/feats.ark,$out/feats.scp"
  mkdir -p "$out/map/decode_$set"
  echo 1 >"$out/map/decode_$set/num_jobs"
  while read -r speaker utterances; do
    rm -rf "$out"/map/{data,speaker}
    utils/subset_data_dir.sh --spk-list <(echo "$speaker") "$enrol" "$out/map/data" >&2
    steps/train_map.sh "$out/map/data" data/lang "$out/map/ali" "$out/map/speaker" >&2
    tr ' ' '\n' <<<"$utterances" | utils/filter_scp.pl - "$out/lat_$set.scp" |
      gmm-rescore-lattice "$out/map/speaker/final.mdl" scp:- "scp:$out/feats.scp" ark:-
  done <"$out/data/$set/spk2utt" 2>"$out/map/$set.log" | gzip -1 >"$out/map/decode_$set/lat.1.gz"
done

kaldi-ext compare --dev-data "$out/data/dev" data/lang "$out/data/test" \
  "$out"/{none,map,adapt_unmoved,adapt,fmllr,adapt_fmllr}/decode_test >"$out/table.txt"
