"""The options of `adapt-lm`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.speech import SpeechOptions


class AdaptLmOptions(SpeechOptions, ChainInputOptions):
    words: str = option("", "File with a word or a name on each line.")
    text: str = option("", "File with a sentence or a paragraph on each line.")
    speech: str = option("", "Transcribed speech, from which to choose pronunciations and weights.")
