#!/usr/bin/env bash
# Store the lexicon FSTs that the demo's experiment and the tiny chain recipe lack.
# Usage: KALDI_ROOT=... make.sh <pocketsphinx's cmudict-en-us.dict> <empty-work-dir>
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
top=$here/../../..
cmudict=$(realpath "$1")
mkdir -p "$2" && cd "$2"
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
PATH=$(printf '%s:' "$KALDI_ROOT"/src/*bin)$KALDI_ROOT/tools/openfst/bin:$PWD/utils:$PATH
export PATH LC_ALL=C
touch path.sh
tar -xf "$top/kaldi_ext/prompts.tar.xz"
mkdir one many

python3 "$top/egs/common/make_dict_and_lm.py" 1 "$cmudict" one data/{train,dev,test}/text
utils/prepare_lang.sh one/dict '<unk>' one/local demo

# With a second, shortened pronunciation, and with probabilities of those and of silence.
cp -R one/dict many/dict
rm many/dict/lexicon*.txt
awk '{ word = $1; $1 = ""; print word, 1 $0; if (NF > 4) { $NF = ""; print word, 0.4 $0 } }' \
  one/dict/lexicon.txt | sed 's/ $//' | sort -u -k1,1 -k3 >many/dict/lexiconp.txt
awk '{ $2 = $2 " " (1 + NR % 8) / 10 " " (3 + NR % 5) / 5 " " (2 + NR % 3) / 3; print }' \
  many/dict/lexiconp.txt >many/dict/lexiconp_silprob.txt
printf '%s\n' '<s> 0.9' '</s>_s 2.5' '</s>_n 0.2' 'overall 0.2' >many/dict/silprob.txt
utils/prepare_lang.sh many/dict '<unk>' many/local variants

PYTHONPATH=$top/tests python3 -c \
  'import pathlib, voices; voices.write_dictionary(pathlib.Path("made_up"))'
utils/prepare_lang.sh made_up '<unk>' made_up_local voices

tar -cJf "$here/lexicons.tar.xz" --owner=0 --group=0 \
  {demo,variants,voices}/{L.fst,oov.int,phones/{disambig,optional_silence,silence}.int}
