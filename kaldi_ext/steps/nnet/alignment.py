"""Matching speech to its words with the original model, and cutting long recordings."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.corpora.audio import Clip
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.graphs.lexicon import Transcript
from kaldi_ext.hmm.mmi import PhoneBigram, objective
from kaldi_ext.hmm.unit_graph import viterbi

LONGEST_SECONDS = 20.0  # of an utterance that is not cut
_PIECE_SECONDS = 12.0
_WINDOW_SECONDS = 25.0
_WINDOW_WORDS = 150
_MAX_WINDOW_WORDS = 1200
_SKIP_SCORE = -40.0  # for passing over text that was not spoken
_UNTRANSCRIBED_SCORE = -6.0  # of silence against a frame's best pdf, at the worst
_LEAST_PIECE_FIT = -1.5


class Alignment(NamedTuple):
    """`fit` is the log-posterior of the transcript, for each output frame of speech.

    phones: (phones spoken,).  is_silence: (output frames,).
    """

    transcript: Transcript
    fit: float
    phones: Ints
    is_silence: Bools


class Piece(NamedTuple):
    """With an empty clip it is text that was not spoken, and with no words the reverse."""

    clip: Clip
    words: Sequence[str]


class Aligner:
    def __init__(self, model: ChainModel) -> None:
        self._model = model
        self.successors = model.lexicon.successors()
        no_counts = np.zeros((model.units.phone_limit, model.units.phone_limit))
        self._bigram = PhoneBigram.estimate(model.units, self.successors, no_counts)
        self._is_silent_unit = np.isin(model.units.phones, model.directory.silence_phones)

    def _scores(self, clip: Clip) -> Floats:
        front_end = self._model.directory.front_end
        features = front_end.features(clip.samples(front_end.spectra.rate))
        if not len(features):
            return np.zeros((0, self._model.units.num_pdfs), np.float32)
        return self._model.network.scores(front_end.inputs(features))

    def _transcript(self, words: Sequence[str]) -> Transcript:
        return self._model.lexicon.transcript([self._model.word_ids[word] for word in words])

    def align(self, clip: Clip, words: Sequence[str]) -> Alignment | None:
        """None if the words cannot fit into the clip."""
        return self._align(self._scores(clip), words)

    def _align(self, scores: Floats, words: Sequence[str]) -> Alignment | None:
        transcript = self._transcript(words)
        if not len(scores) or not len(transcript.units):
            return None
        numerator = self._bigram.numerator(transcript)
        log_posterior = objective(scores, numerator, self._bigram.denominator)
        if not np.isfinite(log_posterior):
            return None
        _, path = viterbi(numerator, scores, -np.inf)
        units = transcript.units[path]
        is_silence = self._is_silent_unit[units]
        is_new_unit = np.diff(path, prepend=-1) != 0
        fit = log_posterior / max(int(np.count_nonzero(~is_silence)), 1)
        return Alignment(transcript, fit, self._model.units.phones[units[is_new_unit]], is_silence)

    def cut(self, clip: Clip, words: Sequence[str]) -> Iterator[Piece]:
        """Cut at pauses into utterances, from the start on. Every word lands in some piece.

        Words that the model lacks are passed over in the search. One that lies at a cut may have
        been spoken on either side, so both pieces get it.
        """
        if clip.seconds <= LONGEST_SECONDS:
            yield Piece(clip, words)
            return
        places = [place for place, word in enumerate(words) if word in self._model.word_ids]
        known = [words[place] for place in places]
        bounds = [-1, *places, len(words)]

        def between(first: int, end: int) -> Sequence[str]:
            return words[bounds[first] + 1 : bounds[end + 1]]

        done = 0
        reach = _WINDOW_WORDS
        while clip.seconds > _PIECE_SECONDS and done < len(known):
            seconds, skipped, spoken = self._first_piece(clip, known[done : done + reach])
            if skipped:
                yield Piece(clip.part(0, 0), between(done, done + skipped))
            done += skipped
            yield Piece(clip.part(0, seconds), between(done, done + spoken) if spoken else ())
            done += spoken
            clip = clip.part(seconds, clip.seconds)
            reach = _WINDOW_WORDS if spoken else min(2 * reach, _MAX_WINDOW_WORDS)
        yield Piece(clip, between(done, len(known)))

    def _first_piece(self, clip: Clip, words: Sequence[str]) -> tuple[float, int, int]:
        """Its seconds, how many of the words come before it, and how many it has.

        A piece that fits badly takes no words. The search never turns back, so words that were
        given to the wrong speech would put all later pieces out of step.
        """
        own_scores = self._scores(clip.part(0, _WINDOW_SECONDS))
        transcript = self._transcript(words)
        if not len(transcript.units):
            return _PIECE_SECONDS, len(words), 0
        # Silence also stands for speech that the text lacks.
        silent_pdfs = np.unique(self._model.units.loop_pdfs[self._is_silent_unit])
        scores = own_scores.copy()
        floor = scores.max(axis=1, keepdims=True) + _UNTRANSCRIBED_SCORE
        scores[:, silent_pdfs] = np.maximum(scores[:, silent_pdfs], floor)
        open_ended = transcript._replace(is_final=np.ones_like(transcript.is_final))
        _, path = viterbi(self._bigram.numerator(open_ended), scores, _SKIP_SCORE)

        longest = round(_PIECE_SECONDS / self._model.output_seconds)
        is_silence = self._is_silent_unit[transcript.units[path]]
        words_done = transcript.words_done[path]
        cut = _best_cut(is_silence[:longest], words_done[:longest])
        seconds = cut * self._model.output_seconds
        if is_silence[:cut].all():
            return seconds, 0, 0

        def score(span: tuple[int, int]) -> float:
            candidate = self._transcript(words[span[0] : span[1]])
            if not len(candidate.units):
                return -np.inf
            total, _ = viterbi(self._bigram.numerator(candidate), own_scores[:cut], -np.inf)
            return total + (_SKIP_SCORE if span[0] else 0)

        # A graph puts out words early or late, so the counts at both ends need a second look.
        firsts, ends = (
            range(max(count - 1, 0), min(count + 1, len(words)) + 1)
            for count in (int(words_done[0]), int(words_done[cut]))
        )
        first, end = max(((a, b) for a in firsts for b in ends if a <= b), key=score)
        alignment = self._align(own_scores[:cut], words[first:end])
        if alignment is None or alignment.fit < _LEAST_PIECE_FIT:
            return seconds, 0, 0
        return seconds, first, end - first


def _best_cut(is_silence: Bools, words_done: Ints) -> int:
    """The middle of the longest pause after the first third; failing that, a word's end."""
    earliest = len(is_silence) // 3
    frames = range(earliest, len(is_silence))
    pauses = [list(run) for silent, run in groupby(frames, is_silence.__getitem__) if silent]
    if pauses:
        longest = max(pauses, key=len)
        return longest[len(longest) // 2]
    ends = [frame for frame in frames if words_done[frame] != words_done[frame - 1]]
    return ends[-1] if ends else frames[-1]
