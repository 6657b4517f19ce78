"""What all systems of controls.py share: train-nnet's sounds, text, first model and examples."""

from pathlib import Path

from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import split_left_out
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.steps.train_nnet.encoder_donor import EncoderDonor
from kaldi_ext.steps.train_nnet.flat_start import FlatStart, phone_inventory_of
from kaldi_ext.steps.train_nnet.grapheme_lexicon import orthography_of, read_grapheme_lexicon
from kaldi_ext.steps.train_nnet.text import LmText, pronounceable
from kaldi_ext.steps.train_nnet.training import check_speech
from kaldi_ext.text.normaliser import Normaliser


class Experiment:
    """A corpus with train, dev and test. What takes long is made once, and kept in `work`."""

    def __init__(self, donor: EncoderDonor, corpus: Path, work: Path) -> None:
        self._corpus = corpus
        self.work = work
        options = TrainNnetOptions()
        training = self.recordings("train")
        orthography = orthography_of([item.text for item in training], options)
        self.normaliser = normaliser = Normaliser((), "", orthography)
        self.lexicon = read_grapheme_lexicon(options, normaliser, ())
        self.phones = phone_inventory_of(training, normaliser, self.lexicon, str(corpus))
        self.text = pronounceable(LmText([]).with_transcripts(training, normaliser), self.phones)

        start = FlatStart(donor, self.phones, normaliser, options.seed)
        self.first_model = start.model(self._once("first", lambda: start.train(training, "train")))

        def examples() -> list:
            builder = self.first_model.supervision_builder(training, normaliser)
            return check_speech(builder, training, "train", work / "examples").examples

        self.speech = self._once("checked", examples)

    def recordings(self, split: str) -> list[Recording]:
        (path,) = self._corpus.glob(f"{split}*")
        source = SpeechSource(path)
        return self._once(
            split, lambda: split_left_out(source.read(self.work / "audio" / split))[0]
        )

    def _once(self, name: str, make):
        if not (self.work / name).exists():
            write_value(self.work / name, make())
        return read_value(self.work / name)
