"""Forced alignment as Kaldi's recipes do it: a transcript, a lang directory and any model."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.lexicon import word_speller
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.kaldi.lang_dir import phone_list
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.formats.text import read_integer_lines, read_symbols
from kaldi_ext.graphs.hcl import LexiconEntry
from kaldi_ext.graphs.lexicon_fst import lexicon_fst
from kaldi_ext.graphs.transcripts import TranscriptGraphs
from kaldi_ext.hmm.beam_search import beam_search
from kaldi_ext.hmm.frame_scores import FrameScores
from kaldi_ext.hmm.training_graph import TrainingGraphs
from kaldi_ext.options.align import AlignOptions
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.types.emissions import Emissions
from kaldi_ext.types.fst import Fst

log = logging.getLogger("kaldi_ext")
LANG_FILES = (
    *("L.fst", "words.txt", "phones.txt", "oov.int"),
    *("phones/disambig.int", "phones/optional_silence.int", "phones/silence.int"),
)


class ForcedAligner:
    """An aligner of transcripts, whose `tally` counts what it did and what failed."""

    def __init__(
        self, lang: Path, model: ModelDir, options: AlignOptions, words: Iterable[str] = ()
    ) -> None:
        """`words` are those of the transcripts. A model with spelling rules says any of them."""
        self.tally = Tally()
        self._options = options
        self._word_ids = {word: i for i, word in read_symbols(lang / "words.txt").items() if i}
        oov = read_integer_lines(lang / "oov.int")
        if len(oov) != 1 or len(oov[0]) != 1:
            raise KaldiExtError(f"{lang / 'oov.int'}: expected the number of one word")
        self._oov = oov[0][0]

        tree = model.system.tree
        transitions = self._transitions = model.transitions
        self._lexicon_path = lang / "L.fst"
        self._phones_of = TranscriptGraphs(
            self._lexicon_with(words, lang, model),
            phone_list(lang, "disambig"),
            tree.context_width,
            tree.central_position,
        )
        if unknown := set(self._phones_of.phones.tolist()) - set(transitions.topology.phones):
            raise KaldiExtError(f"{self._lexicon_path}: {model.path} has no phone {min(unknown)}")
        self_loop_scale = options.self_loop_scale
        if self_loop_scale is None:
            self_loop_scale = 0.1 if transitions.topology.is_plain else 1.0
        with concerning(model.path):
            self._hmms_of = TrainingGraphs(model.system, options.transition_scale, self_loop_scale)

        is_silence = np.isin(transitions.ids.phone, phone_list(lang, "optional_silence"))
        self._log_boost = np.zeros(transitions.num_pdfs)
        self._log_boost[transitions.ids.pdf[is_silence]] = np.log(options.boost_silence)

    def _lexicon_with(self, words: Iterable[str], lang: Path, model: ModelDir) -> Fst:
        """L.fst, or else the lang's lexicon with the words that the model's spelling rules say."""
        orthography = read_orthography(model.path)
        speller = word_speller(orthography, lang, model.transitions)
        if not speller or not (unknown := sorted(set(words) - self._word_ids.keys())):
            return read_fst(self._lexicon_path)
        files = LangFiles.of(lang, model.path / "tree")
        symbols, entries, silence = files.read(model.transitions.topology.phones, ())
        normaliser = Normaliser(self._word_ids, orthography=orthography)
        for number, typed in enumerate(unknown, max(symbols) + 1):
            if len(reading := normaliser.words(typed)) != 1:
                continue
            (word,) = reading
            if word in self._word_ids:
                self._word_ids[typed] = self._word_ids[word]
            elif phones := speller.phones(word):
                self._word_ids[typed] = number
                entries.append(LexiconEntry(number, phones))
        return lexicon_fst(entries, silence)

    def align(
        self, key: str, words: list[str] | None, emissions: Emissions, frames: Floats | None
    ) -> Ints | None:
        """An utterance's (frames,) transition-ids, or None if it fails or lacks an input."""
        if words is None or frames is None:
            self.skip(key, "a missing transcript" if words is None else "missing input")
            return None
        if unknown := [word for word in words if word not in self._word_ids]:
            self.tally.note("utterances have words that became the OOV word", unknown[0])
        with concerning(self._lexicon_path):
            phones = self._phones_of([self._word_ids.get(word, self._oov) for word in words])
        if phones is None:
            self.skip(key, "a transcript that L.fst cannot spell")
            return None
        graph = self._hmms_of(phones)

        options = self._options
        bias = emissions.scale * self._log_boost
        scores = FrameScores.of(emissions, frames, float(options.acoustic_scale), bias)
        alignment = beam_search(graph, self._transitions, scores, options.beam)
        if alignment is None and options.retry_beam > options.beam:
            self.tally.note("utterances were tried again with --retry-beam", key)
            alignment = beam_search(graph, self._transitions, scores, options.retry_beam)
        if alignment is None:
            self.skip(key, "a transcript that does not fit the speech within the beam")
            return None
        self.tally.done += 1
        return alignment

    def skip(self, key: str, reason: str) -> None:
        log.warning("%s is not aligned, for %s", key, reason)
        self.tally.left_out.append(LeftOut(key, reason))
