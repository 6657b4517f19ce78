"""Tied posteriors over a CTC network: its codebook, and the weights that read it as CTC does.

A CTC network's symbols are the blank, the space and the letters. What a letter means depends on the
frames before it, which one state of the chain topology cannot know: it would lose double letters,
and split words. So the codebook has the symbols, and then three *events* for each letter: that it
follows a space, that it goes on from the frame before, and that it comes anew after a blank.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.arrays import Bools, Floats
from kaldi_ext.lexicon.biphones import SILENCE, Biphones

BLANK, SPACE, FIRST_LETTER = range(3)  # of the symbols. Sound 1 is the first letter
_ANYWHERE, _AFTER_SPACE, _HELD, _AFTER_BLANK = _KINDS = range(4)  # of a letter's classes
_LEAST_WEIGHT = 1e-9  # of a symbol that CTC would not allow
_TRAILING_WEIGHT = 0.98  # of blanks after a word, so that silence takes them if it can


def _later(values: Tensor, frames: int) -> Tensor:
    """(..., frames, 1) values, delayed by some frames, with zeros before them."""
    return functional.pad(values, (0, 0, frames, 0))[..., :-frames, :]


def _is_after_space(before: Tensor) -> Tensor:
    """(..., frames, 1): the probability that the last symbol other than a blank was a space.

    That is s(t) = space(t) + blank(t) s(t - 1), over spans that double in length.
    """
    spaces, blanks = before[..., [SPACE]], before[..., [BLANK]]
    span = 1
    while span < before.shape[-2]:
        spaces = spaces + blanks * _later(spaces, span)
        blanks = blanks * _later(blanks, span)
        span *= 2
    return spaces


def ctc_events(posteriors: Tensor) -> Tensor:
    """The codebook's (..., frames, classes) posteriors, from those of the symbols.

    CTC takes the frames to be independent, so an event's posterior is a product.
    """
    start = torch.zeros_like(posteriors[..., :1, :])
    start[..., SPACE] = 1
    before = torch.cat([start, posteriors[..., :-1, :]], dim=-2)
    letters = posteriors[..., FIRST_LETTER:]
    conditions = (
        _is_after_space(before),
        before[..., FIRST_LETTER:],
        before[..., [BLANK]],
    )
    return torch.cat([posteriors, *(letters * condition for condition in conditions)], dim=-1)


def double_letters(num_letters: int) -> Bools:
    """(marked sounds, marked sounds): the pairs that are a double letter. Each needs a context."""
    lefts, marked = np.indices((2 * num_letters + 1,) * 2)
    return (lefts % 2 == 1) & ((lefts + 1) // 2 == (marked + 1) // 2)


def letter_frames(biphones: Biphones) -> Floats:
    """(pdfs,): 1 for each pdf that begins a letter, and 0 for the others."""
    return np.outer(biphones.sounds != SILENCE, [1, 0]).ravel().astype(np.float32)


def word_end_frames(biphones: Biphones) -> Floats:
    """(pdfs,): 1 for each pdf that begins the last letter of a word, and 0 for the others."""
    return letter_frames(biphones) * np.repeat(biphones.marked_sound_of_context % 2 == 0, 2)


def with_floor(weights: Floats, floor: float) -> Floats:
    """The (pdfs, classes) weights, with at least `floor` on each symbol."""
    num_letters = (weights.shape[1] - FIRST_LETTER) // len(_KINDS)
    is_symbol = np.arange(weights.shape[1]) < FIRST_LETTER + num_letters
    return np.maximum(weights, floor * is_symbol).astype(np.float32)


def ctc_weights(biphones: Biphones) -> Floats:
    """The (pdfs, classes) weights that read the codebook as CTC does, before any training."""
    num_letters = len(biphones.contexts) // 2
    weights = np.zeros((biphones.num_contexts, 2, FIRST_LETTER + len(_KINDS) * num_letters))
    first_frame, further_frames = weights[:, 0], weights[:, 1]

    lefts, marked = np.indices(biphones.contexts.shape)
    is_letter = marked != SILENCE
    contexts = biphones.contexts[is_letter]
    letters = FIRST_LETTER + biphones.sounds[contexts] - 1
    kinds = np.where(lefts % 2 == 1, _ANYWHERE, _AFTER_SPACE)
    kinds[double_letters(num_letters)] = _AFTER_BLANK
    first_frame[contexts, letters + num_letters * kinds[is_letter]] = 1
    further_frames[contexts, letters + num_letters * _HELD] = 1
    further_frames[:, BLANK] = 1

    word_ends = biphones.contexts[is_letter & (marked % 2 == 0)]
    further_frames[word_ends, SPACE] = 1
    further_frames[word_ends, BLANK] = _TRAILING_WEIGHT
    weights[biphones.contexts[SILENCE, SILENCE], :, :FIRST_LETTER] = 1
    return with_floor(weights.reshape(2 * biphones.num_contexts, -1), _LEAST_WEIGHT)
