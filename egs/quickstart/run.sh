#!/usr/bin/env bash
# From lhotse's manifests to the words of a new WAV file, by lines that paste into a stock recipe.
# The speech is Asterisk's prompts, recorded by Allison Smith (CC BY-SA 3.0), as in ../prompts.
# --wav is the file to transcribe at the end. By default it is a prompt of the test set.
corpus=/
wav=data/new.wav
. "$(dirname "$0")/../common/recipe.sh"

kaldi-ext install-stages

if at 0; then # lhotse's manifests become Kaldi's data directories.
  ../prompts/local/make_manifests.sh "$corpus"
  for set in train dev test; do kaldi-ext prepare data/manifests/$set.jsonl.gz data/$set; done
  cp "$(awk '$1 ~ /^conf-conf-/ { print $2; exit }' data/test/wav.scp)" data/new.wav
fi

if at 1; then # Stock Kaldi makes exp/tri1, its alignments in exp/tri1_ali, and its lattices.
  language_and_features 1 data/local/cmudict
  train_tri1 data/train 400 300 1200
  decode_baseline decode.sh tri1
fi

if at 2; then # Each of the four methods re-estimates the model.
  local/train_soft_tying.sh --cmd "$train_cmd" data/train data/lang exp/tri1_ali exp/soft_tying
  local/train_nrds.sh --cmd "$train_cmd" data/train data/lang exp/tri1_ali exp/nrds
  local/train_tied_posterior.sh --cmd "$train_cmd" data/train data/lang exp/tri1_ali exp/tied_posterior
  local/train_tied_mixture.sh --cmd "$train_cmd" data/train data/lang exp/tri1_ali exp/tied_mixture
fi

if at 3; then # One of them aligns the speech, and stock Kaldi trains its next system from there.
  local/align.sh --nj "$nj" --cmd "$train_cmd" \
    data/train data/lang exp/tied_posterior exp/tied_posterior_ali
  steps/train_lda_mllt.sh --cmd "$train_cmd" 300 1200 \
    data/train data/lang exp/tied_posterior_ali exp/tri2
fi

if at 4; then # Each new model rescores the baseline's lattices.
  for model in soft_tying nrds tied_posterior tied_mixture tri2; do
    for set in dev test; do
      local/rescore.sh --cmd "$decode_cmd" \
        data/lang data/$set exp/tri1/decode_$set exp/$model/decode_$set
    done
  done
  local/compare.sh --dev-data data/dev data/lang data/test \
    exp/{tri1,soft_tying,nrds,tied_posterior,tied_mixture,tri2}/decode_test | tee exp/table.txt
fi

if at 5; then # With a graph, a new model turns audio into words.
  utils/mkgraph.sh data/lang_test exp/nrds exp/nrds/graph
  local/transcribe.sh exp/nrds "$wav" exp/transcripts
  cat "exp/transcripts/$(basename "${wav%.*}").txt"
fi
