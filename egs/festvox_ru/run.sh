#!/usr/bin/env bash
# Russian sentences of one reader, from Debian's festvox-ru (Nickolay V. Shmyrev; BSD-like licence).
# --corpus is a root that holds that package: / if it is installed.
corpus=/
network=openai/whisper-base
folder=whisper
. "$(dirname "$0")/../common/recipe.sh"
voice=usr/share/festival/voices/russian/msu_ru_nsh_clunits

if at 0; then
  if [ ! -d "$corpus/$voice" ]; then
    corpus=$PWD/data/download
    mkdir -p "$corpus"
    (cd "$corpus" && apt-get download festvox-ru && dpkg -x festvox-ru*.deb .)
  fi
  python3 local/make_manifests.py "$corpus/$voice" data/manifests data/local/letters
  for set in train dev test; do kaldi-ext prepare data/manifests/$set.jsonl.gz data/$set; done
fi
if at 1; then language_and_features 2 data/local/letters; fi
if at 2; then
  train_tri1 data/train 1000 600 6000
  train_tri3 600 6000
fi
if at 3; then decode_baseline decode_fmllr.sh tri3; fi
if at 4; then borrow tri3 "$network" "$folder"; fi
if at 5; then borrow_nothing tri3; fi
if at 7; then improve tri3; fi
