"""The options that say where the parts of a Kaldi chain directory are."""

from kaldi_ext.options.base import option
from kaldi_ext.options.kaldi import FrontEndOptions


class GraphOptions(FrontEndOptions):
    graph_dir: str = option(
        "", "Kaldi directories: the graph from mkgraph.sh. Default: the only one for this tree."
    )


class ChainInputOptions(GraphOptions):
    lang: str = option(
        "", "Kaldi directories: take pronunciations from this lang, and not from the graph."
    )
