#!/usr/bin/env bash
# After run.sh, pack what `kaldi-ext demo` needs: local/pack_demo.sh ../../kaldi_ext/prompts.tar.xz
set -euo pipefail
archive=$(realpath "${1:?usage: $0 <archive.tar.xz>}")
staging=$(mktemp -d)
trap 'rm -r "$staging"' EXIT

cp -L --parents -t "$staging" \
  mfcc/*.ark data/{train,dev,test}/{feats.scp,cmvn.scp,text,utt2spk,spk2utt} \
  data/lang/{phones.txt,words.txt,topo} \
  data/lang/phones/{sets,extra_questions,context_indep,silence}.int \
  exp/tri1/{final.mdl,final.occs,tree,cmvn_opts,phones.txt,questions.int} \
  exp/tri1/decode_{dev,test}/{lat.*.gz,num_jobs} \
  exp/tri1_ali/{final.mdl,final.occs,tree,cmvn_opts,phones.txt,ali.*.gz,num_jobs}
cd "$staging"
sed -i 's| .*/mfcc/| mfcc/|' data/*/{feats,cmvn}.scp
find . -type f -printf '%P\n' | sort | tar --owner=0 --group=0 --numeric-owner --mtime=@0 -cJf "$archive" -T -
