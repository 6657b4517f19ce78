"""`adapt-nnet --add-words true`: what `adapt-lm` does, with the transcripts as its text."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.corpora.augmented import without_augmented
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.errors import concerning
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_lm import listing
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.adapted_graph import AdaptedGraph, teach
from kaldi_ext.steps.adapt_lm.output import write_model
from kaldi_ext.steps.adapt_lm.piece_graph import teach_piece_graph
from kaldi_ext.steps.adapt_lm.source import check_editable, read_graph_source
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")
_LEAST_LABELS = 3


class WordAdder:
    """It makes two copies of the model in `scratch`, so that no held-out text gets into the result.

    The draft can say every transcript, and serves only to align them.
    """

    def __init__(self, original: ChainDir, language: str, scratch: Path) -> None:
        self._original = original
        self._options = AdaptLmOptions(language=language)
        self._scratch = scratch
        with concerning("--add-words true cannot run adapt-lm"):
            check_editable(original, self._options)
        self._source = read_graph_source(original)
        self._taught: AdaptedGraph | None = None

    def _copy(self, name: str, lesson: LmAdaptationData) -> ChainDir:
        self._taught = taught = teach(self._original, self._source, lesson, self._options)
        target = self._scratch / name
        target.mkdir()
        units = self._source.hmms.units
        return write_model(self._original, target, taught.hcl, taught.ngrams, units, static=False)

    def draft_for(self, speech: Sequence[Item]) -> ChainDir:
        """A teacher's word counts once it is in several labels: a rare one is mostly misheard."""
        normaliser = Normaliser(self._source.lexicon, self._options.language)
        unknown = []
        heard: Counter[str] = Counter()
        for recording in (item for item in speech if isinstance(item, Recording)):
            words = normaliser.unknown(normaliser.words(recording.text))
            if recording.teacher:
                heard.update({word: 1 for word in words if "\ufffd" not in word})  # a lost letter
            else:
                unknown += words
        unknown += [word for word, count in heard.items() if count >= _LEAST_LABELS]
        return self._copy("draft", LmAdaptationData(text=unknown)) if unknown else self._original

    def taught_by(self, training: Sequence[Recording]) -> ChainDir:
        """With the words, the text and the pronunciations of this speech alone."""
        speech = without_augmented(training)
        lesson = LmAdaptationData(text=[item.text for item in speech], speech=speech)
        copy = self._copy("taught", lesson)
        teach_piece_graph(self._original, copy.root, lesson, self._options)
        assert self._taught
        count, weight = len(self._taught.new.pronunciations), self._taught.text_weight
        log.info("added %d words, and mixed in the transcripts at the weight %.2f", count, weight)
        return copy

    def write_choices(self, notes: Path, report: Path) -> None:
        assert self._taught
        listing.write_choices(notes, self._taught.new, listing.sound_alikes(self._taught))
        listing.write_left_out(report, self._taught.new)
