"""Kaldi's beam search as a program, in the graph `HCLG.fst` of the working directory.

It has a process of its own because kaldifst and Vosk each bring their own OpenFst, and a process
that imports both hangs or crashes. It imports nothing of this package.

It reads the scores of one utterance after another, (frames, pdfs), each with the pdf of every
transition-id. For each it writes the best path and a lattice, in OpenFst's text form.
"""

import pickle
import sys
from contextlib import suppress

# As steps/nnet3/decode.sh has them.
_BEAM = 15.0
_MAX_ACTIVE = 7000
_MIN_ACTIVE = 200
# The search for lattices has no limit on its active states, so its beams are narrow.
_LATTICE_SEARCH_BEAM = 10.0
_LATTICE_BEAM = 5.0


def serve() -> None:
    import kaldi_decoder
    import kaldifst

    graph = kaldifst.StdFst.read("HCLG.fst")
    for_path = kaldi_decoder.FasterDecoderOptions(_BEAM, _MAX_ACTIVE, _MIN_ACTIVE)
    for_lattice = kaldi_decoder.LatticeSimpleDecoderConfig(_LATTICE_SEARCH_BEAM, _LATTICE_BEAM)
    while True:
        pdf_scores, pdfs = pickle.load(sys.stdin.buffer)
        scores = kaldi_decoder.DecodableCtc(pdf_scores[:, pdfs[1:]])  # label n reads column n - 1
        path_search = kaldi_decoder.FasterDecoder(graph, for_path)
        path_search.decode(scores)
        lattice_search = kaldi_decoder.LatticeSimpleDecoder(graph, for_lattice)
        lattice_search.decode(scores)
        results = path_search.get_best_path(), lattice_search.get_raw_lattice()
        pickle.dump([fst.to_str(show_weight_one=True) for _, fst in results], sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    with suppress(EOFError, KeyboardInterrupt):
        serve()
