# shellcheck shell=bash
# A cluster passes on only the PATH, so there the link that the recipe made shows where Kaldi is.
if [ -z "${KALDI_ROOT:-}" ] && [ -d steps ]; then KALDI_ROOT=$(realpath steps/../../../..); fi
if [ ! -d "${KALDI_ROOT:-}/egs/wsj/s5/steps" ]; then
  echo "ERROR: this recipe needs Kaldi's scripts: set KALDI_ROOT to a copy of Kaldi" >&2
  exit 1
fi
for kaldi_bin in {,chain,feat,fst,gmm,ivector,lat,lm,nnet3,online2}bin; do
  PATH=$KALDI_ROOT/src/$kaldi_bin:$PATH
done
export PATH=$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
if ! command -v gmm-est >/dev/null; then
  echo "ERROR: this recipe needs Kaldi's programs: build $KALDI_ROOT, or put them on the PATH" >&2
  exit 1
fi
export LC_ALL=C
export OPENBLAS_NUM_THREADS=1  # Kaldi's jobs are parallel already
