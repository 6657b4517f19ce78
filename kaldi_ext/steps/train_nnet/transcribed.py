"""The speech of a new language with its words, divided before anything learns from it."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from kaldi_ext.corpora.loading import without_overlong_texts
from kaldi_ext.corpora.sources import JointSource
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut, Tally, split_left_out
from kaldi_ext.evaluation.speech import ScoredSpeech
from kaldi_ext.steps.train_nnet.slips import refuse_slipped_text
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.held_out import DataSplit, hold_out, without_copies
from kaldi_ext.training.labelling.labeller import is_untranscribed

LONGEST_SECONDS = 30.0  # of an utterance that a model with no knowledge can align
_LEAST_SECONDS = 60.0


def transcripts_of(source: JointSource) -> list[str]:
    """The transcripts as they were typed. No audio is read."""
    entries, left_out = split_left_out(source.entries())
    texts = [entry.text for entry in entries if entry.text]
    words = chain.from_iterable(map(Normaliser().words, texts))
    if not any(letter.isalpha() for word in words for letter in word):
        raise Tally(left_out=left_out).error(f"{source.name}: its transcripts have no letters")
    return texts


def _check_amount(path: str, recordings: Sequence[Recording], left_out: list[LeftOut]) -> None:
    lengths = [recording.clip.seconds for recording in recordings]
    short = sum(seconds for seconds in lengths if seconds <= LONGEST_SECONDS)
    if short >= _LEAST_SECONDS:
        return
    fault = f"{path} has {sum(lengths):.0f} s of transcribed speech, and a minute is the least"
    if sum(lengths) >= _LEAST_SECONDS:
        fault = (
            f"{path}: a first model needs a minute in utterances of up to {LONGEST_SECONDS:.0f} s,"
            f" and has {short:.0f} s: mark the times of some sentences, as in ELAN or subtitles"
        )
    raise Tally(left_out=left_out).error(fault)


def divide_speech(
    source: JointSource, dev: ScoredSpeech, needs_tests: bool, directory: Path
) -> DataSplit:
    """Read the audio into `directory`, and split it. Long, uncut recordings are not held out."""
    recordings, left_out = split_left_out(without_overlong_texts(source.read(directory)))
    recordings.sort(key=is_untranscribed)  # of two copies, the one with text stays
    true_ones = [item for item in recordings if not is_untranscribed(item) and not item.teacher]
    _check_amount(source.name, true_ones, left_out)
    refuse_slipped_text(source.name, true_ones)

    split = without_copies([*recordings, *left_out], dev)
    if needs_tests and not split.dev:
        short = {item for item in true_ones if item.clip.seconds <= LONGEST_SECONDS}
        split = hold_out(split, [item for item in split.training if item in short])
    return split._replace(
        training=[item for item in split.training if not is_untranscribed(item)],
        untranscribed=list(filter(is_untranscribed, split.training)),
    )
