#!/usr/bin/env bash
# A drop-in stage for a Kaldi recipe. Run it with --help for its arguments.
# shellcheck source=/dev/null
[ -f ./path.sh ] && . ./path.sh
exec kaldi-ext align "$@"
