"""The options of `train-nnet`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.speech import LearningOptions


class TrainNnetOptions(LearningOptions, ChainInputOptions):
    teacher: str = option(
        "", "A better model, by folder or hub name, to label what has no transcript."
    )
    words: str = option("", "File with a further word or name on each line.")
    text: str = option("", "File with further text: a sentence or a paragraph on each line.")
    lexicon: str = option("", "File with a word and its sounds on each line.")
    letters: str = option(
        "", "File with a letter or group of letters, and its sounds, on each line."
    )
    word_pieces: bool | None = option(
        None,
        "Spell new words in pieces, which stock Vosk marks with @@. Default: only in a second"
        " graph, for kaldi-ext, if that serves better.",
    )
    layer: int | None = option(
        None, "Encoders: the highest hidden layer to use. Default: chosen on held-out speech.", 1
    )
    tuned_blocks: int | None = option(
        None, "Encoders: the upper blocks to tune. Default: 4, or fewer if time is short.", 0
    )
    tying: str = option(
        "soft",
        "How a sound's contexts are tied. Behind an encoder, soft ties a word list hard, and"
        " always-soft does not.",
        choices=("soft", "hard", "always-soft"),
    )
