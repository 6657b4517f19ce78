"""An encoder model of the made-up language, trained once from a tiny Whisper for all tests."""

import os
from contextlib import chdir
from pathlib import Path
from unittest import mock

import voices
from hub_models import save_encoder

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder.cache import CACHE_VARIABLE


def save_hearing_whisper(folder):
    """A random Whisper whose convolutions are strong enough to be heard over its positions."""
    model, _ = save_encoder(folder, "whisper", dim=48)
    for convolution in model.model.encoder.conv1, model.model.encoder.conv2:
        convolution.weight.data *= 15
    model.save_pretrained(folder)


def build_encoder_model(root):
    """Leaves the donor `whisper`, the folders `speech` and `unseen`, and the model `model`."""
    with chdir(root), mock.patch.dict(os.environ, {CACHE_VARIABLE: str(root / "cache")}):
        save_hearing_whisper("whisper")
        voices.write_folder(Path("speech"), 40, seed=1)
        voices.write_folder(Path("unseen"), 6, seed=2)
        kx.train_nnet("whisper", "speech", "model", kx.TrainNnetOptions(tuned_blocks=1))
