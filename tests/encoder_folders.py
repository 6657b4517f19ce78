"""An encoder model's folder with word pieces, and speech whose words have known times."""

import shutil
from pathlib import Path

import numpy as np
import soundfile
import voices

from kaldi_ext.acoustic.lexicon import word_speller
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, build_hcl
from kaldi_ext.lexicon.biphones import SILENCE_PHONE, phones_of_word
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.steps.adapt_lm.output import write_model

SPELLED = "vino"  # a word that only the pieces vi@@ and no can write
SAID = ["malo", SPELLED, "unir", "rami", "nove"]
SLACK = 0.12  # seconds, which is three frames
_PAUSE = 0.25  # that `voices.speak` puts at each end


def _write_with_pieces(source, target):
    """Copy a model of the made-up language, with two pieces in place of the word SPELLED."""
    directory = open_recogniser_dir(source, Path())
    system = ModelDir(source).system
    speller = word_speller(directory.orthography(), source / "graph", system.transitions)
    sentences = [["vi@@", "no"] if word == SPELLED else [word] for word in voices.WORDS]
    tokens = Tokens.of(sentences * 3)
    first_sound = speller.sounds("a")[0]  # each sound is followed by its form at a piece's end
    entries = []
    for label, word in enumerate(tokens.words[1:], 1):
        sounds = [(x - first_sound) // 2 + 1 for x in speller.sounds(word.removesuffix("@@"))]
        entries.append(LexiconEntry(label, phones_of_word(sounds, word.endswith("@@"))))
    hmms = PhoneHmms(system.tree, system.transitions)
    hcl = build_hcl(entries, hmms, SILENCE_PHONE)
    write_model(directory, target, hcl, estimate_ngrams(tokens, 2, 1000), hmms.states, True)


def copy_with_pieces(encoder_model, built_once, target):
    built = built_once("encoder_pieces", lambda to: _write_with_pieces(encoder_model / "model", to))
    shutil.copytree(built, target)


def write_talk(path, words=SAID):
    """Write a recording with a pause after each word. Returns the (words, 2) true times."""
    random = np.random.default_rng(3)
    parts = [voices.speak([word], random, pause_share=0) for word in words]
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, np.concatenate(parts), voices.RATE)
    edges = np.cumsum([0, *map(len, parts)]) / voices.RATE
    return np.column_stack([edges[:-1] + _PAUSE, edges[1:] - _PAUSE])
