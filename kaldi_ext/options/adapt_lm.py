"""The options of `adapt-lm`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.kaldi import ProcessorOptions
from kaldi_ext.options.speech import SpeechOptions


class AdaptLmOptions(SpeechOptions, ChainInputOptions, ProcessorOptions):
    words: str = option("", "File with a word or a name on each line, or 'nginx = engine x'.")
    text: str = option("", "File with a sentence or a paragraph on each line.")
    speech: str = option("", "Transcribed speech, from which to choose pronunciations and weights.")
    remove: str = option("", "File with words that the model is to forget.")
    only_text: bool = option(
        False, "Keep only the words and n-grams of --text and --words, for a small, fast model."
    )
    text_weight: float | None = option(
        None, "Share of --text in the mixture. Default: chosen on held-out text.", 0.001, 0.999
    )
    boost: float = option(1.0, "Factor on the probability of each line of --words.", 1e-4, 1e4)
    guesses: int | None = option(
        None,
        "Pronunciations to guess for a listed word. Default: 12, or fewer in a long list.",
        1,
        30,
    )
    max_ngrams: int = option(1_000_000, "The most n-grams to take from --text.", 1)
    static: bool = option(False, "Also write HCLG.fst: faster, but large, and it ignores grammars.")
    export: bool = option(False, "Also write lexicon.txt and lm.arpa.gz, in adaptation/.")
    drop_rescoring: bool = option(
        False, "Leave out rescore/ and rnnlm/, whose language models would undo the change."
    )
