"""Adapting a model's second graph, of BPE word pieces, to the same data as its first."""

import logging
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.vosk.piece_graph import pair_piece_graph, with_piece_graph
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.adapted_graph import adapt_graph
from kaldi_ext.steps.adapt_lm.output import write_graph
from kaldi_ext.steps.adapt_lm.source import read_graph_source

log = logging.getLogger("kaldi_ext")


def adapt_piece_graph(
    original: ChainDir, copy: Path, data: LmAdaptationData, options: AdaptLmOptions
) -> None:
    """Add the adapted graph of pieces to a `copy` from `write_model`, if the original has one."""
    pieces = with_piece_graph(original)
    if pieces is None:
        return
    if options.only_text:
        log.warning("with --only-text true, the new model lacks the word pieces of the original")
        return
    log.info("teaching the graph of word pieces too")
    source = read_graph_source(pieces)
    adapted = adapt_graph(pieces, source, data, options)
    write_graph(copy / PIECE_GRAPH_DIR, adapted.hcl, adapted.ngrams, source.hmms.states)
    pair_piece_graph(copy, float(pieces.decoder_options["acoustic-scale"]))
