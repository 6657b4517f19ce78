"""acc-gmm and sum-accs."""

import logging
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.estimation.gmm import accumulate_gmm
from kaldi_ext.formats.gmm import read_stats, write_stats
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.tables import MATRIX, read_table, write_table
from kaldi_ext.options.kaldi import AccumulateOptions, OutputOptions
from kaldi_ext.steps.idle_options import Rule, warn_of_idle
from kaldi_ext.tools.inputs import labelled_frames, read_gmm

log = logging.getLogger("kaldi_ext")


def acc_gmm(
    model: Name, features: Name, labels: Name, out: Name, options: AccumulateOptions | None = None
) -> None:
    """Write Kaldi's GMM accumulators, from features and their alignments."""
    options = options or AccumulateOptions()
    transitions, gmm = read_gmm(model)
    utterances = labelled_frames(model, features, labels, transitions, gmm, options.soft)
    stats = accumulate_gmm(transitions, gmm, (utterance[1:] for utterance in utterances))
    average = stats.log_likelihood / max(stats.frames, 1e-10)
    log.info("log-likelihood %.4f a frame over %.0f frames", average, stats.frames)
    write_stats(out, stats, options.binary)


def sum_accs(out: Name, inputs: Sequence[Name], options: OutputOptions | None = None) -> None:
    """Add up files of Kaldi's GMM accumulators, or the tables of `acc_nrds` by rspecifier."""
    options = options or OutputOptions()
    if not inputs or isinstance(inputs, str):
        raise KaldiExtError("sum_accs needs a list of accumulators")
    if isinstance(inputs[0], str) and inputs[0].startswith(("ark:", "ark,", "scp:", "scp,")):
        warn_of_idle(options, Rule(True, "binary", "for a table: write ark,t: for text"))
        _sum_tables(out, inputs)
        return
    total = read_stats(inputs[0])
    for name in inputs[1:]:
        stats = read_stats(name)
        with concerning(f"{inputs[0]} and {name}"):
            total += stats
    write_stats(out, total, options.binary)


def _sum_tables(out: Name, inputs: Sequence[Name]) -> None:
    with write_table(out, MATRIX) as write:
        for entries in zip_longest(*(read_table(name, MATRIX) for name in inputs)):
            layouts = [entry and (entry[0], entry[1].shape) for entry in entries]
            for name, layout in zip(inputs, layouts, strict=True):
                if layout != layouts[0]:
                    raise KaldiExtError(f"{inputs[0]} and {name} differ in their keys or sizes")
            write(entries[0][0], np.sum([matrix for _, matrix in entries], axis=0, dtype=float))
