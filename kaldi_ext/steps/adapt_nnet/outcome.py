"""What the adaptation of any kind of model hands to the reports."""

from collections.abc import Sequence
from typing import NamedTuple

from kaldi_ext.corpora.speech import Item
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.report.adaptation import AdaptationVerdict
from kaldi_ext.steps.adapt_nnet.adaptation import AdaptedNetwork
from kaldi_ext.training.chain.held_out import DataSplit


class AdaptationOutcome(NamedTuple):
    """An adaptation whose model has been written. items: the speech as read, with any labels."""

    adapted: AdaptedNetwork
    speech: DataSplit
    left_out: Sequence[LeftOut]
    verdict: AdaptationVerdict | None
    items: Sequence[Item]
