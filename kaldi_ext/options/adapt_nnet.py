"""The options of `adapt-nnet`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.speech import LearningOptions


class AdaptNnetOptions(LearningOptions, ChainInputOptions):
    teacher: str = option(
        "", "A better model, by folder or hub name, to label what has no transcript."
    )
    prevent_forgetting: bool = option(
        True, "Hold the model near the original on other voices. False trains faster, and forgets."
    )
    keep_data: str = option(
        "", "Speech of the old kind, on which the model is to change little. It needs no text."
    )
    strength: float = option(
        1.0, "Share of the learnt change to keep. Less forgets less, and gains less.", 0.01, 1
    )
    self_adapt: bool = option(
        False, "Read no transcripts, and learn from what the model itself recognises."
    )
    add_words: bool = option(
        False, "Also add the transcripts' unknown words to the model, and mix in their text."
    )
    dev_data: str = option("", "Speech for the verdict. Default: a part of <data>, held out.")
    layers: str = option(
        "auto",
        "The layers that change. auto chooses on held-out speech.",
        choices=("auto", "output", "upper", "all"),
    )
    tuned_blocks: int | None = option(
        None, "CTC models: the upper blocks to tune. Default: none, or two thirds if that pays.", 0
    )
    words: str = option("", "CTC models: a file with a word or a name on each line.")
    text: str = option("", "CTC models: a file with a sentence or a paragraph on each line.")
    soft_tying: bool = option(True, "Tie the changes. False is plain fine-tuning, as a control.")
    epochs: int | None = option(None, "Passes over the speech. Default: set by its amount.", 1)
    verdict: bool = option(True, "Decode held-out speech, and keep the original unless it loses.")
    fail_if_rejected: bool = option(
        False, "Exit with an error if the verdict keeps the original. The report is still written."
    )
    export: str = option(
        "", "Also write the model's own files here, to pass on: a new folder or a .zip."
    )
    seed: int = option(0, "Seed of the random numbers.", 0)
