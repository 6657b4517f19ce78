"""The options of `transcribe`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.chain import ChainInputOptions, LmWeightOptions
from kaldi_ext.options.kaldi import LauncherOptions
from kaldi_ext.options.speech import SpeechOptions


class TranscribeOptions(SpeechOptions, ChainInputOptions, LmWeightOptions, LauncherOptions):
    format: str = option(
        "txt", "What to write.", choices=("txt", "json", "ctm", "srt", "vtt", "eaf", "textgrid")
    )
    phrases: str = option("", "File with a phrase on each line: recognise only those.")
    align: bool = option(False, "Keep the text that the recordings have, and only find its times.")
    fill: bool = option(
        False, "Copy the recordings' ELAN files or TextGrids, with drafts in the empty annotations."
    )
    refine: bool = option(
        True, "With --align, refine a chain model's boundaries by a GMM of the speech itself."
    )
    batch_seconds: float = option(
        120.0,
        "Length of a batch of clips that share Vosk's graph, or the GMM of --refine. With 0, each"
        " is alone.",
        0,
    )
    nj: int | None = option(None, "Threads, or jobs with --cmd. Default: one for each core.", 1)
