"""The options of `evaluate` and `info`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.chain import ChainInputOptions, GraphOptions, LmWeightOptions
from kaldi_ext.options.kaldi import ProcessorOptions
from kaldi_ext.options.speech import SpeechOptions


class EvaluateOptions(SpeechOptions, GraphOptions, LmWeightOptions, ProcessorOptions):
    phrases: str = option("", "File with a phrase on each line: recognise only those.")
    report: str = option("", "Write an HTML report of what is still wrong to this file.")
    json: str = option("", "Write all figures and words to this file. - prints them, for a script.")


class InfoOptions(SpeechOptions, ChainInputOptions):
    pass
