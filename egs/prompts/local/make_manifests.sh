#!/usr/bin/env bash
# Write lhotse manifests of Asterisk's prompts to data/manifests, and CMUdict to data/local/cmudict.
# Usage: make_manifests.sh <root>
# The three Debian packages below are downloaded, unless they are installed under <root>.
set -euo pipefail
root=$1
audio=usr/share/asterisk/sounds/en_US_f_Allison
transcripts=usr/share/doc/asterisk-core-sounds-en/core-sounds-en.txt.gz
dictionary=usr/share/pocketsphinx/model/en-us/cmudict-en-us.dict

if [ ! -d "$root/$audio" ] || [ ! -f "$root/$transcripts" ] || [ ! -f "$root/$dictionary" ]; then
  root=$PWD/data/download
  mkdir -p "$root"
  (cd "$root" && apt-get download asterisk-core-sounds-en{,-wav} pocketsphinx-en-us)
  for package in "$root"/*.deb; do dpkg -x "$package" "$root"; done
fi
mkdir -p data/local
cp "$root/$dictionary" data/local/cmudict
python3 "$(dirname "$0")/make_manifests.py" "$root/$audio" "$root/$transcripts" \
  data/local/cmudict data/manifests
