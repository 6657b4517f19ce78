"""The first step of adapt-lm for a CTC model: an encoder model that only spells."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.methods.tied_posteriors.ctc_speller import TextTrust
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.recognition.opening import warn_of_idle
from kaldi_ext.steps.adapt_ctc.graph import CtcWords
from kaldi_ext.steps.adapt_ctc.opening import import_ctc_model
from kaldi_ext.steps.adapt_ctc.text import read_ctc_text, text_normaliser
from kaldi_ext.steps.adapt_lm.typed_files import sentences_of


class SpellerModel(NamedTuple):
    """A model's folder, and the options with which it is to be given the words and the text."""

    folder: Path
    options: AdaptLmOptions


def write_speller_model(name: str, scratch: Path, options: AdaptLmOptions) -> SpellerModel:
    """Write a CTC model into `scratch`, at the acoustic scale that will suit --text."""
    warn_of_idle(options, ChainInputOptions, name)
    model = import_ctc_model(name, options.language, scratch)
    text = read_ctc_text(model.lexicon, options).text
    normaliser = text_normaliser(model.lexicon, text, options.language)
    trust = TextTrust.of(sentences_of(text, normaliser))
    folder = scratch / "speller"
    model.at_scale(trust.acoustic_scale).write(folder, "adapt-lm")
    CtcWords.of_speller(model.lexicon.letters).write_graph(folder, model)
    options = replace(options, **vars(ChainInputOptions()))
    weight = options.text_weight or trust.weight
    return SpellerModel(folder, replace(options, language=normaliser.language, text_weight=weight))
