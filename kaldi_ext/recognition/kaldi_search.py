"""Kaldi's beam search on stored scores, as a program: <HCLG.fst> <final.mdl> <scores.ark>.

It prints each key with its word ids. It has a process of its own because a process that imports
kaldifst and then kaldi-native-fbank hangs.
"""

import sys
from pathlib import Path

from kaldi_ext.formats.tables import MATRIX, read_table
from kaldi_ext.formats.transitions import read_transitions

# As steps/nnet3/decode.sh has them.
_BEAM = 15.0
_MAX_ACTIVE = 7000
_MIN_ACTIVE = 200


def search(graph_path: Path, model_path: Path, scores_path: Path) -> None:
    import kaldi_decoder
    import kaldifst

    graph = kaldifst.StdFst.read(str(graph_path))
    pdfs = read_transitions(model_path).ids.pdf[1:]
    options = kaldi_decoder.FasterDecoderOptions(_BEAM, _MAX_ACTIVE, _MIN_ACTIVE)
    decoder = kaldi_decoder.FasterDecoder(graph, options)
    for key, scores in read_table(scores_path, MATRIX):
        decoder.decode(kaldi_decoder.DecodableCtc(scores[:, pdfs]))  # label n reads column n - 1
        _, best_path = decoder.get_best_path()
        _, _, words, _ = kaldifst.get_linear_symbol_sequence(best_path)
        print(key, *words)


if __name__ == "__main__":
    search(*map(Path, sys.argv[1:]))
