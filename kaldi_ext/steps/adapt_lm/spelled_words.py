"""A temporary lexicon with further words, for a model that can spell any word."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

from kaldi_ext.directories.chain.new_graph import write_graph
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.lexicon.spelled_words import WordSpeller
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.adapted_graph import adapt_graph
from kaldi_ext.steps.adapt_lm.output import Dir
from kaldi_ext.steps.adapt_lm.source import read_graph_source
from kaldi_ext.text.normaliser import Normaliser


def with_spelled_words(directory: Dir, texts: Iterable[str], language: str, scratch: Path) -> Dir:
    """The model with a graph in `scratch` that can say the texts' OOV words, but not decode.

    A model whose sounds do not come from its spelling stays as it is.
    """
    orthography = directory.orthography()
    if orthography is None or not orthography.spells_sounds:
        return directory
    source = read_graph_source(directory, with_ngrams=False)
    normaliser = Normaliser(source.lexicon, language, orthography)
    words = {word for text in texts for word in normaliser.oov_words(normaliser.words(text))}
    spelled = sorted(filter(WordSpeller(orthography, source.positions).sounds, words))
    if not spelled:
        return directory
    options = AdaptLmOptions(language=language)
    adapted = adapt_graph(directory, source, LmAdaptationData(text=spelled), options)
    folder = Path(mkdtemp(dir=scratch))
    write_graph(folder, adapted.hcl, adapted.ngrams, source.hmms.states)
    word_boundary = directory.graph.word_boundary if directory.graph else None
    graph = replace(GraphFiles.find(folder), word_boundary=word_boundary)
    return replace(directory, graph=graph, lang_files=None)
