"""Moved to `recognition`."""

from kaldi_ext.recognition.alignment import Aligner as Aligner
