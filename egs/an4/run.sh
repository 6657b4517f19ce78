#!/usr/bin/env bash
# The AN4 census corpus of Carnegie Mellon University, on top of a SAT system.
corpus=data/download/an4
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  clone https://github.com/cmusphinx/an4 "$corpus"
  python3 local/make_manifests.py "$corpus" data/manifests
  kaldi-ext prepare --split dev=0.15 data/manifests/train.jsonl.gz data
  kaldi-ext prepare data/manifests/test.jsonl.gz data/test
fi
if at 1; then language_and_features 0 "$corpus/etc/an4.dic"; fi
if at 2; then
  train_tri1 data/train 1000 600 4000
  train_tri3 600 4000
fi
if at 3; then decode_baseline decode_fmllr.sh tri3; fi
if at 4; then run_methods tri3; fi
if at 6; then report tri3; fi
if at 7; then improve tri3; fi
