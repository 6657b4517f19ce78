"""Writing a decoding graph as Vosk reads it."""

from pathlib import Path

import numpy as np

from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.formats.fst import write_const_fst, write_lookahead_fst
from kaldi_ext.formats.ngram_fst import write_ngram_fst
from kaldi_ext.formats.text import write_lines
from kaldi_ext.graphs.composition import compose_hclg
from kaldi_ext.graphs.lookahead import with_lookahead
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lm.grammar import grammar_of
from kaldi_ext.lm.model import NgramModel
from kaldi_ext.types.fst import Fst


def write_graph(
    folder: Path, hcl: Fst, ngrams: NgramModel, states: TransitionStates, static: bool = False
) -> None:
    """Write HCLr.fst and Gr.fst, and HCLG.fst if `static`.

    The outputs of `hcl` are numbers of the n-grams' words. Words that it lacks are dropped.
    """
    graph = with_lookahead(hcl)
    ngrams = ngrams.over([ngrams.words[label] for label in graph.old_labels]).normalised()
    make_folder(folder)
    write_lookahead_fst(folder / "HCLr.fst", graph.fst, graph.reachable)
    write_ngram_fst(folder / "Gr.fst", ngrams)
    write_lines(folder / "words.txt", (f"{word} {n}" for n, word in enumerate(ngrams.words)))
    first_spare = len(states.of_label)
    disambiguation = np.union1d(hcl.inputs[hcl.inputs >= first_spare], [first_spare])
    write_lines(folder / "disambig_tid.int", map(str, disambiguation))
    if static:
        hclg = compose_hclg(graph.fst, graph.reachable, grammar_of(ngrams).fst, states)
        write_const_fst(folder / "HCLG.fst", hclg)
