#!/usr/bin/env bash
# Tied posteriors behind a pretrained network. Run it after stage 3 of run.sh.
network=openai/whisper-base
folder=whisper
. ../common/recipe.sh

borrow tri3 "$network" "$folder"
