"""Print the words of some transcripts that a model has, but not among its 10,000 likeliest.

Usage: rare_words.py <vosk-model> <data-dir>
"""

import sys
from pathlib import Path

import numpy as np

from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.formats.text import read_word_lists
from kaldi_ext.steps.adapt_lm.source import read_graph_source

COMMON = 10_000

if __name__ == "__main__":
    model, data = map(Path, sys.argv[1:])
    source = read_graph_source(open_chain_dir(model, Path()))
    ranked = np.argsort(-source.ngrams.levels[0].probs, kind="stable")
    rare = {source.words[number] for number in ranked[COMMON:]} & source.lexicon.keys()
    spoken = {word.lower() for words in read_word_lists(data / "text").values() for word in words}
    print(*sorted(rare & spoken), sep="\n")
