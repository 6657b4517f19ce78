#!/usr/bin/env bash
# Asterisk's prompts, recorded by Allison Smith (CC BY-SA 3.0): the experiment of `kaldi-ext demo`.
# --corpus is a root that holds the three Debian packages below: / if they are installed.
corpus=/
. "$(dirname "$0")/../common/recipe.sh"
dictionary=$corpus/usr/share/pocketsphinx/model/en-us/cmudict-en-us.dict

if at 0; then
  if [ ! -d "$corpus/usr/share/asterisk/sounds/en_US_f_Allison" ] || [ ! -f "$dictionary" ]; then
    corpus=$PWD/data/download
    mkdir -p "$corpus"
    (cd "$corpus" && apt-get download asterisk-core-sounds-en{,-wav} pocketsphinx-en-us)
    for package in "$corpus"/*.deb; do dpkg -x "$package" "$corpus"; done
  fi
  mkdir -p data/local
  cp "$corpus/usr/share/pocketsphinx/model/en-us/cmudict-en-us.dict" data/local/cmudict
  python3 local/make_manifests.py "$corpus/usr/share/asterisk/sounds/en_US_f_Allison" \
    "$corpus/usr/share/doc/asterisk-core-sounds-en/core-sounds-en.txt.gz" \
    data/local/cmudict data/manifests
  for set in train dev test; do kaldi-ext prepare data/manifests/$set.jsonl.gz data/$set; done
fi
if at 1; then language_and_features 1 data/local/cmudict; fi
if at 2; then train_tri1 data/train 400 300 1200; fi
if at 3; then decode_baseline decode.sh tri1; fi
if at 4; then run_methods tri1; fi
if at 6; then report tri1; fi
if at 7; then improve tri1; fi
