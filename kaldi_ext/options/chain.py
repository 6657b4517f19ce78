"""The options that say where the parts of a Kaldi directory are, and how to weight them."""

from kaldi_ext.options.base import Options, option
from kaldi_ext.options.kaldi import FrontEndOptions


class GraphOptions(FrontEndOptions):
    graph_dir: str = option(
        "", "Kaldi directories: the graph from mkgraph.sh. Default: the only one for this tree."
    )


class LmWeightOptions(Options):
    lm_weight: float | None = option(
        None, "GMMs and tied models: the LM weight. Default: the best in their decodes, or 12.", 0.1
    )
    word_ins_penalty: float | None = option(
        None, "GMMs and tied models: the cost of a word. Default: the best in their decodes, or 0."
    )


class ChainInputOptions(GraphOptions):
    lang: str = option(
        "", "Kaldi directories: take pronunciations from this lang, and not from the graph."
    )
