"""Where each slot of a text was spoken, and in which reading, given the network's scores."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from kaldi_ext.acoustic.lexicon import ModelLexicon
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.graphs.supervision import START
from kaldi_ext.hmm.text_graph import (
    ANY_SPEECH,
    EXTRA_SPEECH,
    PAUSE,
    PhoneContexts,
    Pronunciations,
    TextGraph,
    TextGraphBuilder,
    pool_scores,
)
from kaldi_ext.hmm.viterbi import SearchGraph, viterbi
from kaldi_ext.text.normaliser import Slot

# Hard speech can score below silence, so text that is spoken must earn something.
_PHONE_BONUS = 1.0
_ANY_SPEECH_LOSS = 0.3  # against a frame's best pdf, as a share of its clarity
_SKIP_SCORE = -25.0  # for passing over text that was not spoken
_MOST_NODES = 15_000  # of a graph that may leave text for later
_LIKELY_READINGS = 12
_MOST_UNKNOWN_FRAMES = 6  # that a word with no pronunciation must last
# A logistic curve, fitted to true and substituted words in native and non-native read speech.
_EVEN_LOSS = 0.48  # at which a word is as likely wrong as right
_LOSS_SCALE = 0.08
_LEAST_CONFIDENCE = 0.001  # 0 is for words that were not found


class AlignedPhone(NamedTuple):
    """A phone's number in the model, or ANY_SPEECH, and its times in seconds."""

    phone: int
    start: float
    end: float


class AlignedSlot(NamedTuple):
    """A spoken slot of a text. `slot` counts from its start, and the times are in seconds.

    `confidence` estimates the probability that the words were said there.
    Speech that the text lacks has no words. The `phones` fill the slot's time.
    """

    slot: int
    words: tuple[str, ...]
    start: float
    end: float
    confidence: float
    phones: tuple[AlignedPhone, ...] = ()

    def retimed(self, new_time: Callable[[float], float]) -> "AlignedSlot":
        """A copy in which each time of the slot and its phones is mapped by `new_time`."""
        phones = (AlignedPhone(x.phone, new_time(x.start), new_time(x.end)) for x in self.phones)
        return self._replace(start=new_time(self.start), end=new_time(self.end), phones=(*phones,))


def clarity(scores: Floats) -> Floats:
    """(frames,): how far the best pdf stands above the average one. Noise flattens the scores."""
    return scores.max(axis=1) - scores.mean(axis=1)


def _losses(graph: SearchGraph, pooled: Floats, best_scores: Floats, path: Ints) -> Floats:
    """(frames,): how far the path's pdf scores below the best one. It is NaN for ANY_SPEECH."""
    is_entering = np.diff(path, prepend=-1) != 0
    pools = np.where(is_entering, graph.forward_pdfs[path], graph.loop_pdfs[path])
    losses = best_scores - pooled[np.arange(len(path)), pools]
    return np.where(pools == ANY_SPEECH, np.nan, losses).astype(np.float64)


def _confidence(losses: Floats, clarities: Floats) -> float:
    """A word's goodness of pronunciation (GOP), as a probability. Both arrays are (frames,).

    A chain model's outputs are no posteriors: even a true phone gets little of their softmax.
    """
    if np.isnan(losses).any() or not clarities.any():
        return 0.0
    loss = losses.sum() / clarities.sum()
    return max(round(float(expit((_EVEN_LOSS - loss) / _LOSS_SCALE)), 3), _LEAST_CONFIDENCE)


class WordAligner:
    def __init__(self, lexicon: ModelLexicon, successors: np.ndarray, frame_seconds: float) -> None:
        self._lexicon = lexicon
        self._frame_seconds = frame_seconds
        pause = lexicon.states.phones[lexicon.graph.compile([]).states]
        self._silence = int(min(pause if len(pause) else lexicon.silence_phones, default=1))
        self._contexts = PhoneContexts(lexicon.states, successors, self._silence)
        self._known: dict[str, Pronunciations] = {}

    def _sentences(self, word: str) -> Iterator[tuple[int, ...]]:
        """The phones of each way in which the model's graph says the word alone."""
        supervision = self._lexicon.graph.compile([self._lexicon.word_ids[word]])
        phones = self._lexicon.states.phones[supervision.states].tolist()
        waiting: list[tuple[int, tuple[int, ...]]] = [(START, ())]
        while waiting:
            node, said = waiting.pop()
            if node != START and supervision.is_final[node]:
                yield said
            for target in supervision.targets[supervision.sources == node].tolist():
                if (self._silence,) * 2 != (*said[-1:], phones[target]):
                    waiting.append((target, (*said, phones[target])))

    def _pronunciations(self, word: str) -> Pronunciations:
        if word not in self._known:
            sentences = self._sentences(word) if word in self._lexicon.word_ids else ()
            spoken = {tuple(x for x in said if x != self._silence) or said for said in sentences}
            spelled = self._lexicon.speller.phones(word) if self._lexicon.speller else ()
            any_speech = (ANY_SPEECH,) * min(len(word), _MOST_UNKNOWN_FRAMES)
            self._known[word] = sorted(spoken) or [spelled or any_speech]
        return self._known[word]

    def exactly(self, scores: Floats, slots: Sequence[Slot]) -> list[AlignedSlot] | None:
        """Align all of the text, with no other speech. None if the frames are too few."""
        if sum(min(map(len, slot.readings)) for slot in slots) > len(scores):
            return None
        builder = TextGraphBuilder(self._contexts, phone_bonus=0.0, allows_extra=False)
        for slot in slots:
            builder.add_slot([[*map(self._pronunciations, words)] for words in slot.readings])
        return self._search(builder.graph(-np.inf, -np.inf), scores, slots)

    def loosely(self, scores: Floats, slots: Sequence[Slot], may_go_on: bool) -> list[AlignedSlot]:
        """Align text that may lack speech, or the reverse. If it `may_go_on`, it can stop early."""
        builder = TextGraphBuilder(self._contexts, _PHONE_BONUS, allows_extra=True)
        for slot in slots:
            readings = slot.readings[:_LIKELY_READINGS]
            builder.add_slot([[*map(self._pronunciations, words)] for words in readings])
            if builder.num_nodes > _MOST_NODES:
                may_go_on = True
                break
        early_end = 0.0 if may_go_on else _SKIP_SCORE
        return self._search(builder.graph(_SKIP_SCORE, early_end), scores, slots) or []

    def _search(
        self, graph: TextGraph, scores: Floats, slots: Sequence[Slot]
    ) -> list[AlignedSlot] | None:
        clarities = clarity(scores)
        best_scores = scores.max(axis=1)
        any_speech = best_scores - _ANY_SPEECH_LOSS * clarities
        pooled = pool_scores(graph.offsets, graph.pdfs, scores, any_speech)
        path = viterbi(graph.search, pooled).nodes
        if not len(path):
            return None
        losses = _losses(graph.search, pooled, best_scores, path)
        seconds = self._frame_seconds
        placements = []
        for slot, run in groupby(range(len(path)), graph.slots[path].tolist().__getitem__):
            frames = list(run)
            if slot != PAUSE:
                reading = graph.readings[path[frames[0]]]
                words = () if slot == EXTRA_SPEECH else slots[slot].readings[reading]
                span = frames[0] * seconds, (frames[-1] + 1) * seconds
                confidence = _confidence(losses[frames], clarities[frames])
                firsts = frames[0] + np.flatnonzero(np.diff(path[frames], prepend=-1))
                phones = tuple(
                    AlignedPhone(int(graph.phones[path[first]]), first * seconds, end * seconds)
                    for first, end in pairwise([*firsts.tolist(), frames[-1] + 1])
                )
                placements.append(AlignedSlot(slot, words, *span, confidence, phones))
        return placements
