"""What all systems of controls.py share: train-nnet's sounds, text, first model and examples."""

from pathlib import Path

from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.evaluation.speech import ScoredSpeech, read_scored_speech
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.steps.train_nnet.encoder_donor import EncoderDonor
from kaldi_ext.steps.train_nnet.flat_start import FlatStart, phone_inventory_of
from kaldi_ext.steps.train_nnet.grapheme_lexicon import orthography_of, read_grapheme_lexicon
from kaldi_ext.steps.train_nnet.text import LmText, pronounceable
from kaldi_ext.steps.train_nnet.training import check_speech
from kaldi_ext.steps.train_nnet.transcribed import divide_speech
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.sources import find_sources


class Experiment:
    """A corpus with train, dev and test. What takes long is made once, and kept in `work`."""

    def __init__(self, donor: EncoderDonor, corpus: Path, work: Path) -> None:
        self.work = work
        train, dev, test = (next(corpus.glob(f"{name}*")) for name in ("train", "dev", "test"))
        options = TrainNnetOptions()
        source = find_sources(train, options, needs_text=True).new

        def scored(path: Path) -> ScoredSpeech:
            return read_scored_speech(SpeechSource(path), Normaliser(), work / "audio" / path.name)

        split = self._once(
            "split", lambda: divide_speech(source, scored(dev), False, work / "audio")
        )
        training = split.training
        self.dev = split.dev
        self.test = self._once("test", lambda: scored(test).recordings)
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

    def _once(self, name: str, make):
        if not (self.work / name).exists():
            write_value(self.work / name, make())
        return read_value(self.work / name)
