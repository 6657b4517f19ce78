#!/usr/bin/env bash
# A baseline from your own recordings, in any language that is written with letters.
# Usage: ./run.sh --corpus <folder>     local/make_manifests.py says what the folder holds.
corpus=
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  python3 local/make_manifests.py "${corpus:?give the folder of recordings with --corpus}" data
  for set in train dev test; do kaldi-ext prepare data/manifests/$set.jsonl.gz data/$set; done
fi

# Kaldi gives each job whole speakers.
for set in train dev test; do
  num_speakers=$(wc -l <data/$set/spk2utt)
  if [ "$num_speakers" -lt "$nj" ]; then nj=$num_speakers; fi
done

if at 1; then language_and_features 2 data/local/letters data/local/sentences; fi
if at 2; then
  train_tri1 data/train 1000 600 6000
  train_tri3 600 6000
fi
if at 3; then decode_baseline decode_fmllr.sh tri3; fi
