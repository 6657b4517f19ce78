"""`adapt-nnet --add-words true`: what `adapt-lm` does, with the transcripts as its text."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.corpora.loading import without_augmented
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.errors import concerning
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_lm import listing
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.adapted_graph import AdaptedGraph, adapt_graph, adapt_piece_graph
from kaldi_ext.steps.adapt_lm.output import write_model
from kaldi_ext.steps.adapt_lm.source import check_editable, read_graph_source
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")
_LEAST_LABELS = 3


class WordAdder:
    """The adder of OOV words. It makes two copies, so that no held-out text gets into the result.

    The draft can say every transcript, and serves only to align them.
    """

    def __init__(self, original: ChainDir, language: str, scratch: Path) -> None:
        self._original = original
        self._options = AdaptLmOptions(language=language)
        self._scratch = scratch
        with concerning("--add-words true cannot run adapt-lm"):
            check_editable(original, self._options)
        self._source = read_graph_source(original)
        self._graph: AdaptedGraph | None = None

    def _copy(self, name: str, lm_data: LmAdaptationData) -> ChainDir:
        self._graph = graph = adapt_graph(self._original, self._source, lm_data, self._options)
        target = self._scratch / name
        target.mkdir()
        states = self._source.hmms.states
        return write_model(self._original, target, graph.hcl, graph.ngrams, states, static=False)

    def draft_for(self, speech: Sequence[Item]) -> ChainDir:
        """The model with all OOV words but a teacher's rare ones, which are mostly misheard."""
        orthography = self._original.orthography()
        normaliser = Normaliser(self._source.lexicon, self._options.language, orthography)
        oov_words = []
        heard: Counter[str] = Counter()
        for recording in (item for item in speech if isinstance(item, Recording)):
            words = normaliser.oov_words(normaliser.words(recording.text))
            if recording.teacher:
                heard.update({word: 1 for word in words if "\ufffd" not in word})  # a lost letter
            else:
                oov_words += words
        oov_words += [word for word, count in heard.items() if count >= _LEAST_LABELS]
        return (
            self._copy("draft", LmAdaptationData(text=oov_words)) if oov_words else self._original
        )

    def trained_on(self, training: Sequence[Recording]) -> ChainDir:
        """The model with the words, the text and the pronunciations of this speech alone."""
        speech = without_augmented(training)
        lm_data = LmAdaptationData(text=[item.text for item in speech], speech=speech)
        copy = self._copy("taught", lm_data)
        adapt_piece_graph(self._original, copy.root, lm_data, self._options)
        assert self._graph
        count, weight = len(self._graph.new.pronunciations), self._graph.text_weight
        log.info("added %d words, and mixed in the transcripts at the weight %.2f", count, weight)
        return copy

    def write_choices(self, notes: Path, report: Path) -> None:
        assert self._graph
        listing.write_choices(notes, self._graph.new, listing.sound_alikes(self._graph))
        listing.write_left_out(report, self._graph.new)
