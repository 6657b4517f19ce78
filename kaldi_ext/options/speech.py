"""The options of every command that reads speech and its text."""

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.base import Options, option
from kaldi_ext.options.kaldi import LauncherOptions, ProcessorOptions


class ReadingOptions(Options):
    """How transcripts and other typed text are read."""

    tier: str = option("", "TextGrid and ELAN: the tiers with the transcript, with commas between.")
    transcripts: str = option(
        "", "Read only transcripts with these endings, as in .eaf or .eaf,.txt. The first is best."
    )
    encoding: str = option(
        "", "The encoding of text files that are not UTF-8, such as cp1251. Default: a guess."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError) as error:
            raise KaldiExtError(
                f"--encoding is {self.encoding!r}, and must name an encoding, such as cp1252 or gbk"
            ) from error


class SpeechOptions(ReadingOptions):
    language: str = option(
        "", "The language of numbers, Whisper and MMS, such as de. Default: the model's."
    )


class LearningOptions(SpeechOptions, LauncherOptions):
    more_data: tuple[str, ...] = option((), "Further speech, in any form. It may be repeated.")
    dev_data: str = option("", "Speech for the verdict. Default: a part of <data>, held out.")
    epochs: int | None = option(None, "Passes over the speech. Default: set by its amount.", 1)
    verdict: bool = option(
        True, "Decode held-out speech, to judge an adaptation or to choose a new model's settings."
    )
    export: str = option(
        "", "Also write the model's own files here, to pass on: a new folder or a .zip."
    )
    seed: int = option(0, "Seed of the random numbers.", 0)


class PrepareOptions(ReadingOptions, ProcessorOptions):
    split: str = option(
        "", "Split by speaker into subdirectories, as in dev=0.1,test=anna:bob. The rest is train."
    )
    to: str = option(
        "auto",
        "What to write. auto is lhotse for a data directory, and kaldi for any other form.",
        choices=("auto", "kaldi", "lhotse"),
    )
    sample_rate: int = option(
        0,
        "Convert the audio to this rate. With 0, lhotse's manifests and data directories keep"
        " theirs, and other forms get their commonest, up to 16000.",
        low=0,
        high=384000,
    )
