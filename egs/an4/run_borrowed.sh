#!/usr/bin/env bash
# Tied posteriors behind a pretrained network. Run it after stage 3 of run.sh.
network=openai/whisper-base
folder=whisper
. "$(dirname "$0")/../common/recipe.sh"

if at 4; then borrow tri3 "$network" "$folder"; fi
if at 5; then borrow_nothing tri3; fi
