"""The LF-MMI loss of a biphone model, for PyTorch to descend."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kaldi_ext.arrays import Floats, stretched
from kaldi_ext.graphs.supervision import SupervisionGraph
from kaldi_ext.graphs.transition_states import EPSILON, TransitionStates
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.chain_hmm import Hmm
from kaldi_ext.hmm.denominator import PhoneBigram, phone_pair_counts
from kaldi_ext.lexicon.biphones import SILENCE, Biphones
from kaldi_ext.training.chain.examples import AlignedExample, spoken_phones


def context_bigram(biphones: Biphones, speech: Sequence[AlignedExample]) -> PhoneBigram:
    """The phone bigram with a state for each context, and the phone m + 1 for the marked sound m.

    The model has several phones for a marked sound, with the same pdfs. Joining them leaves the
    denominator a ninth of its arcs.
    """
    contexts = np.arange(biphones.num_contexts)
    phones = biphones.marked_sound_of_context + 1
    states = TransitionStates(phones, 2 * contexts, 2 * contexts + 1, np.array([EPSILON]))
    after_each = np.vstack([biphones.contexts[:1], biphones.contexts])  # the start is as silence
    successors = np.zeros((len(after_each), len(contexts)), bool)
    np.put_along_axis(successors, after_each, True, axis=1)
    is_within_word = np.append(False, np.arange(len(biphones.contexts)) % 2 == 1)
    successors[is_within_word, biphones.contexts[SILENCE, SILENCE]] = False
    spoken = (biphones.marked_sound_of_phone[row] + 1 for row in spoken_phones(speech))
    return PhoneBigram.estimate(states, successors, phone_pair_counts(spoken, len(after_each)))


class LfmmiLoss:
    """Minus the LF-MMI objective of each example. `bigram` is from `context_bigram`."""

    def __init__(
        self, biphones: Biphones, bigram: PhoneBigram, speech: Sequence[AlignedExample]
    ) -> None:
        self._bigram = bigram
        self._speech = speech
        self._context_of_state = TransitionStates.of(biphones.transitions).forward_pdfs // 2

    def supervision(self, index: int) -> tuple[Hmm, Floats | None]:
        """An example's numerator graph, and the weights of its frames if a teacher labelled it."""
        with np.load(self._speech[index].path) as arrays:
            graph = SupervisionGraph(*(arrays[name] for name in SupervisionGraph._fields))
            confidences = arrays.get("confidences")
        graph = graph._replace(states=self._context_of_state[graph.states])
        return self._bigram.numerator(graph), confidences

    def __call__(self, index: int, scores: Tensor) -> Tensor:
        """A stand-in with the loss's gradient, from an example's (frames, pdfs) scores."""
        numerator, confidences = self.supervision(index)
        likelihoods = scores.detach().softmax(dim=1, dtype=torch.float64).cpu().numpy()
        gradient = lfmmi.gradient(likelihoods, numerator, self._bigram.denominator)
        if confidences is not None:
            gradient *= stretched(confidences, len(gradient))[:, None]
        return -torch.vdot(scores.ravel(), torch.from_numpy(gradient).to(scores).ravel())
