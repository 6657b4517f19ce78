"""The LF-MMI objective, on speech that was not trained on."""

from collections.abc import Sequence

import torch

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.hmm.denominator import PhoneBigram, phone_pair_counts
from kaldi_ext.methods.adaptation.training import mean_objective
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.training.chain.examples import AlignedExample, SpeechExamples, spoken_phones
from kaldi_ext.types.nnet3 import Parameters


def phone_bigram(aligner: Aligner, training: Sequence[AlignedExample]) -> PhoneBigram:
    states = aligner.lexicon.states
    counts = phone_pair_counts(spoken_phones(training), states.phone_limit)
    return PhoneBigram.estimate(states, aligner.successors, counts)


def objective_on(
    speech: Sequence[AlignedExample], model: ChainModel, parameters: Parameters, bigram: PhoneBigram
) -> float:
    """The LF-MMI objective per frame. Empty `parameters` stand for the original's."""
    examples = SpeechExamples(speech, model.front_end)
    tensors = {key: torch.from_numpy(array) for key, array in parameters.items()}
    with thread_pool() as pool:
        return mean_objective(model.network, tensors, bigram, examples, pool.map)
