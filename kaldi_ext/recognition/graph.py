"""Any acoustic model with an HCLG.fst as a back end of the recogniser, by Kaldi's beam search."""

import pickle
import subprocess
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.posteriors import arc_posteriors
from kaldi_ext.recognition import beam_search
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.recognition.word_times import (
    WordSpans,
    join_word_pieces,
    read_places_in_word,
    word_spans,
)
from kaldi_ext.types.lattice import FINAL, Lattice

_LABEL_SLACK = 3  # frames by which another path may put out the same word outside its span


def _parse_lattice(text: str) -> Lattice:
    """A sorted lattice from OpenFst's text: the start state is first, and short lines are final."""
    rows = []
    for line in text.splitlines():
        source, *arc, costs = line.split()
        rows.append([source, *(arc or (FINAL, 0, 0)), *costs.split(",")])
    table = np.array(rows, float).reshape(-1, 6)
    start = int(table[0, 0]) if rows else -1
    num_states = int(table[:, :2].max(initial=-1)) + 1
    table = table[np.lexsort((table[:, 1] != FINAL, table[:, 0]))]
    source, target, labels, words = np.ascontiguousarray(table[:, :4].T, np.int32)
    graph_costs, acoustic_costs = np.ascontiguousarray(table[:, 4:].T, np.float32)
    arcs = source, target, words, graph_costs, acoustic_costs
    frames = offsets_of(labels > 0), labels[labels > 0]
    return sort_lattice(Lattice(num_states, start, *arcs, *frames))


def _confidences(lattice: Lattice, words: list[int], spans: WordSpans) -> Floats:
    """The (words,) posteriors of the paths that have each word at about its time."""
    confidences = np.zeros(len(words))
    if lattice.start < 0:
        return confidences
    posteriors = arc_posteriors(lattice, lm_weight=1.0)
    times, _ = arc_times(lattice)
    for index, (word, start, end) in enumerate(zip(words, *spans, strict=True)):
        is_near = (start - _LABEL_SLACK <= times) & (times < end + _LABEL_SLACK)
        confidences[index] = posteriors[is_near & (lattice.word == word)].sum()
    return confidences


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with suppress(OSError):  # its input may be broken off
        process.communicate()


class GraphRecogniser(Recogniser):
    """Kaldi's beam search in an HCLG.fst, on the scores of any acoustic model.

    Each search that runs at the same time has a process of `beam_search`.

    Of the acoustic model it uses only `rate`, `frame_seconds`, `transitions` and `scores`.
    Without `has_confidences` it makes no lattices, which is quicker, and every word has 1.
    """

    _beam = 15.0  # as in steps/nnet3/decode.sh

    def __init__(
        self,
        model: AcousticModel,
        graph: GraphFiles,
        silence_phones: Collection[int],
        word_penalty: float = 0.0,
        has_confidences: bool = True,
    ) -> None:
        super().__init__(model)
        self._graph = graph
        self._has_confidences = has_confidences
        self._silence_phones = silence_phones
        self._spellings = graph.words()
        self._arguments = str(word_penalty), str(max(self._spellings))
        self._places = read_places_in_word(graph)
        self._directory = graph.directory.absolute()  # the caller may change its own
        self._idle: list[subprocess.Popen[bytes]] = []

    def _take_process(self) -> "subprocess.Popen[bytes]":
        with suppress(IndexError):
            return self._idle.pop()
        process = subprocess.Popen(
            [sys.executable, "-P", beam_search.__file__, *self._arguments],
            cwd=self._directory,  # so that the library need not spell its name
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.resources.callback(_stop, process)
        return process

    def _search(
        self, scores: Floats, wants_lattice: bool = True, wants_path: bool = True
    ) -> list[Lattice]:
        """A lattice and the best path, as far as they are wanted, from (frames, pdfs) scores."""
        beam = self._beam if wants_path else 0
        process = self._take_process()
        assert process.stdin
        assert process.stdout
        try:
            pdfs = self._model.transitions.ids.pdf
            pickle.dump((scores, pdfs, wants_lattice, beam), process.stdin)
            process.stdin.flush()
            texts = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise KaldiExtError(f"the search in {self._graph.fst} crashed or was killed") from error
        self._idle.append(process)
        return list(map(_parse_lattice, texts))

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        return [piece.placed(join_word_pieces(self._decode(piece))) for piece in batch]

    def _scores(self, piece: SpeechPiece) -> Floats | None:
        """The (frames, pdfs) scores that the search adds to the graph's weights."""
        return self._model.scores(piece.clip.samples(self._model.rate))

    def _decode(self, piece: SpeechPiece) -> list[TimedWord]:
        model: AcousticModel = self._model
        scores = self._scores(piece)
        if scores is None or not len(scores):
            return []
        *lattices, path = self._search(scores, wants_lattice=self._has_confidences)
        labelled = np.flatnonzero(path.word)
        if not len(labelled):
            return []
        words = path.word[labelled].tolist()
        spans = word_spans(
            path.transition_ids,
            path.offsets[labelled],
            model.transitions,
            self._places,
            self._silence_phones,
        )
        starts, ends = (model.frame_seconds * np.array(spans)).tolist()
        spellings = [self._spellings[word] for word in words]
        confidences = np.ones(len(words))
        if lattices:  # a graph may put out a word before it begins, if no other can follow
            earliest = np.minimum(spans.starts, path.offsets[labelled])
            confidences = _confidences(lattices[0], words, spans._replace(starts=earliest))
        return list(map(TimedWord, spellings, starts, ends, confidences.tolist()))
