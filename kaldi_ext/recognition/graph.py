"""Kaldi's beam search in HCLG.fst, on the scores of our own run of the network."""

import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.posteriors import arc_posteriors
from kaldi_ext.recognition import beam_search
from kaldi_ext.recognition.word_times import WordSpans, read_places_in_word, word_spans
from kaldi_ext.types.lattice import FINAL, Lattice

_LABEL_SLACK = 3  # outputs by which another path may put out the same word outside its span


def _parse_lattice(text: str) -> Lattice:
    """Sorted. The first line is of the start state, and a short line is a final weight."""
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
    """(words,): the posterior of the paths that have each word at about its time."""
    confidences = np.zeros(len(words))
    if lattice.start < 0:
        return confidences
    posteriors = arc_posteriors(lattice, lm_weight=1.0)
    times, _ = arc_times(lattice)
    for index, (word, start, end) in enumerate(zip(words, *spans, strict=True)):
        is_near = (start - _LABEL_SLACK <= times) & (times < end + _LABEL_SLACK)
        confidences[index] = posteriors[is_near & (lattice.word == word)].sum()
    return confidences


class KaldiSearch:
    """Threads may share it. Each gets a process that runs `beam_search`."""

    def __init__(self, directory: ChainDir) -> None:
        self._graph = directory.needed_graph()
        self._model = ChainModel.load(directory)
        self._spellings = self._graph.words()
        self._places = read_places_in_word(self._graph)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
            with suppress(OSError):  # its input may be broken off
                process.communicate()

    def _own_process(self) -> "subprocess.Popen[bytes]":
        thread = threading.get_ident()
        if thread not in self._processes:
            self._processes[thread] = subprocess.Popen(
                [sys.executable, "-P", beam_search.__file__],
                cwd=self._graph.directory,  # so that the library need not spell its name
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        return self._processes[thread]

    def _search(self, scores: Floats) -> list[Lattice]:
        """The best path, and a lattice."""
        process = self._own_process()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump((scores, self._model.transitions.ids.pdf), process.stdin)
            process.stdin.flush()
            return [_parse_lattice(text) for text in pickle.load(process.stdout)]
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise KaldiExtError(f"the search in {self._graph.fst} crashed or was killed") from error

    def words(self, clips: Sequence[Clip]) -> Iterator[list[TimedWord]]:
        return map(self._words, clips)

    def _words(self, clip: Clip) -> list[TimedWord]:
        model = self._model
        scores = model.scores(clip.samples(model.rate))
        if not len(scores):
            return []
        path, lattice = self._search(scores)
        labelled = np.flatnonzero(path.word)
        if not len(labelled):
            return []
        words = path.word[labelled].tolist()
        spans = word_spans(
            path.transition_ids,
            path.offsets[labelled],
            model.transitions,
            self._places,
            model.directory.silence_phones,
        )
        starts, ends = (model.frame_seconds * np.array(spans)).tolist()
        spellings = [self._spellings[word] for word in words]
        confidences = _confidences(lattice, words, spans).tolist()
        return list(map(TimedWord, spellings, starts, ends, confidences))
