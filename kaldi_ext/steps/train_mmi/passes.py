"""The two passes of `train-mmi`: over the alignments, and over the speech."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import concerning
from kaldi_ext.methods.mmi.trellis import Bigram
from kaldi_ext.methods.mmi.update import Mmi, update_gmm
from kaldi_ext.options.kaldi import MmiOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.trees.systems import monophone_states
from kaldi_ext.types.gmm import Gmm

log = logging.getLogger("kaldi_ext")
_FRAMES_A_PIECE = 3000  # a longer utterance is cut, to bound the memory of its trellis


class PdfCounts(NamedTuple):
    """The bigram of pdfs in the alignments, and the (pdfs,) frames of each."""

    bigram: Bigram
    occupancies: Floats


def count_pdfs(corpus: Corpus) -> PdfCounts:
    transitions = corpus.source.transitions
    shape = transitions.num_pdfs, transitions.num_pdfs
    changes = csr_array(shape)
    occupancies = np.zeros(transitions.num_pdfs)
    for job in range(1, corpus.num_jobs + 1):
        pairs: list[Ints] = [np.zeros((2, 0), np.int32)]
        for _, labels in corpus.labels(job):
            pdfs = transitions.ids.pdf[labels.labels]
            occupancies += np.bincount(pdfs, minlength=len(occupancies))
            steps = np.stack([pdfs[:-1], pdfs[1:]])
            pairs.append(steps[:, steps[0] != steps[1]])
        before, after = np.hstack(pairs)
        changes += csr_array((np.ones(len(before)), (before, after)), shape)
    return PdfCounts(Bigram.estimate(changes), occupancies)


class MmiStats(NamedTuple):
    """MMI statistics. moments: (2, Gaussians, 1 + 2 dim), of numerator and denominator."""

    moments: Floats
    objective: float
    num_frames: int
    tally: Tally


@dataclass(frozen=True)
class MmiJob:
    corpus: Corpus
    bigram: Bigram
    options: MmiOptions

    def run(self, number: int) -> MmiStats:
        corpus = self.corpus
        gmm = corpus.source.gmm
        transitions = corpus.source.transitions
        phones = monophone_states(transitions, corpus.base_phones).phones
        mmi = Mmi(gmm, self.bigram, phones, self.options)
        moments = np.zeros((2, *gmm.padded.shape))  # quicker to add to than the bare width
        objective = 0.0
        num_frames = 0
        tally = Tally()
        for utterance in corpus.utterances(number, tally):
            aligned = transitions.ids.pdf[utterance.alignment]
            num_frames += len(aligned)
            for start in range(0, len(aligned), _FRAMES_A_PIECE):
                piece = slice(start, start + _FRAMES_A_PIECE)
                with concerning(f"{corpus.data} with {corpus.ali_dir / 'final.mdl'}"):
                    objective += mmi.accumulate(utterance.frames[piece], aligned[piece], moments)
        return MmiStats(moments[..., : 1 + 2 * gmm.dim], objective, num_frames, tally)


def update_by_mmi(space: Workspace, corpus: Corpus, bigram: Bigram, options: MmiOptions) -> Gmm:
    def update() -> Gmm:
        gmm = corpus.source.gmm
        moments = np.zeros((2, len(gmm.weights), 1 + 2 * gmm.dim))
        objective = 0.0
        num_frames = 0
        tallies = []
        for part in space.launch("acc", MmiJob(corpus, bigram, options), corpus.num_jobs):
            moments += part.moments
            objective += part.objective
            num_frames += part.num_frames
            tallies.append(part.tally)
        corpus.conclude(tallies)
        log.info("the objective is %.4f a frame over %d frames", objective / num_frames, num_frames)
        return update_gmm(gmm, moments, options.tau)

    return space.step("weighing each frame against its competitors", update)
