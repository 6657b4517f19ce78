#!/usr/bin/env bash
# A SAT system, and tied posteriors behind a pretrained network. Run it after stage 2 of run.sh.
network=openai/whisper-base
folder=whisper
. "$(dirname "$0")/../common/recipe.sh"

if at 2; then train_tri3 1000 8000; fi
if at 3; then decode_baseline decode_fmllr.sh tri3 --max-active 2000; fi
if at 4; then borrow tri3 "$network" "$folder" --max-active 2000; fi
