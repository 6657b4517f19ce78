#!/usr/bin/env bash
# Asterisk's prompts, recorded by Allison Smith (CC BY-SA 3.0): the experiment of `kaldi-ext demo`.
# --corpus is a root that holds the Debian packages of local/make_manifests.sh:
# / if they are installed.
corpus=/
. "$(dirname "$0")/../common/recipe.sh"

if at 0; then
  local/make_manifests.sh "$corpus"
  for set in train dev test; do kaldi-ext prepare data/manifests/$set.jsonl.gz data/$set; done
fi
if at 1; then language_and_features 1 data/local/cmudict; fi
if at 2; then train_tri1 data/train 400 300 1200; fi
if at 3; then decode_baseline decode.sh tri1; fi
if at 4; then run_methods tri1; fi
if at 6; then report tri1; fi
if at 7; then improve tri1; fi
