"""CTC as a control: its loss on train-nnet's marked sounds, and its topology in the same graph.

A CTC model here is an encoder model in which all pdfs of a marked sound have one output row.
Silence's row is the blank.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from kaldi_ext.formats.fst import read_fst, write_const_fst
from kaldi_ext.lexicon.biphones import SILENCE, Biphones
from kaldi_ext.training.chain.examples import AlignedExample, spoken_phones
from kaldi_ext.types.fst import Arcs, Fst

BLANK = SILENCE
TRANSITION_COST = np.log(2)  # of every frame of a chain model


def token_of_each_pdf(biphones: Biphones) -> np.ndarray:
    return np.repeat(biphones.marked_sound_of_context, 2)


class CtcLoss:
    """The CTC loss of each example, from (frames, pdfs) scores."""

    def __init__(self, biphones: Biphones, speech: Sequence[AlignedExample]) -> None:
        self._first_pdfs = np.unique(token_of_each_pdf(biphones), return_index=True)[1]
        spoken = (biphones.marked_sound_of_phone[row] for row in spoken_phones(speech))
        self._targets = [torch.from_numpy(tokens[tokens != BLANK]) for tokens in spoken]

    def __call__(self, index: int, scores: torch.Tensor) -> torch.Tensor:
        log_posteriors = scores[:, self._first_pdfs].log_softmax(dim=1)
        target = self._targets[index]
        lengths = len(scores), len(target)
        return torch.nn.functional.ctc_loss(
            log_posteriors, target, *map(torch.tensor, lengths), BLANK, "sum", zero_infinity=True
        )


def with_blank_penalty(biphones: Biphones, rows: np.ndarray, penalty: float) -> np.ndarray:
    """The (pdfs, dim + 1) rows, with a lower bias for the blank."""
    rows = rows.copy()
    rows[token_of_each_pdf(biphones) == BLANK, -1] -= penalty
    return rows


def give_ctc_topology(path: Path, biphones: Biphones) -> None:
    """Rewrite an HCLG.fst so that a token may repeat, and blanks may stand between any two.

    Each new state is an old one with the label that repeats there, which may be the blank's.
    """
    graph = read_fst(path)
    ids = biphones.transitions.ids
    tokens = token_of_each_pdf(biphones)[ids.pdf].tolist()
    loops = np.flatnonzero(ids.is_self_loop).tolist()
    loop_of_token = {tokens[label]: label for label in loops if label}
    blank = loop_of_token[BLANK]
    old_arcs = list(zip(*(column.tolist() for column in graph.arcs[1:]), strict=True))

    states = [(graph.start, blank)]
    numbers = {states[0]: 0}
    rows = []

    def add_arc(source: int, label: int, word: int, cost: float, target: tuple[int, int]) -> None:
        if numbers.setdefault(target, len(states)) == len(states):
            states.append(target)
        rows.append((source, label, word, cost, numbers[target]))

    for source, (state, repeating) in enumerate(states):  # the list grows
        for label in {blank, repeating}:
            add_arc(source, label, 0, TRANSITION_COST, (state, label))
        for label, word, cost, target in old_arcs[graph.offsets[state] : graph.offsets[state + 1]]:
            if not label:
                add_arc(source, 0, word, cost, (target, repeating))
            elif not ids.is_self_loop[label] and tokens[label] not in (BLANK, tokens[repeating]):
                add_arc(source, label, word, cost, (target, loop_of_token[tokens[label]]))

    table = np.array(rows)
    sources, labels, words, _, targets = table.astype(np.int32).T
    arcs = Arcs(sources, labels, words, table[:, 3], targets)
    final_costs = graph.final_costs[[state for state, _ in states]]
    write_const_fst(path, Fst.of_arcs(0, final_costs, arcs))
