"""Kaldi's beam search as a program, in the graph `HCLG.fst` of the working directory.

It has a process of its own because kaldifst and Vosk each bring their own OpenFst, and a process
that imports both hangs or crashes. It imports nothing of this package.

It reads the scores of one utterance after another, (frames, pdfs), each with the pdf of every
transition-id, whether a lattice is wanted, and a beam. For each it writes that lattice and, unless
the beam is 0, the best path within the beam, in OpenFst's text form. Its arguments are the cost of
a word, and the highest word id.
"""

import pickle
import sys
from contextlib import suppress

# As Kaldi's decoding scripts have them.
_MAX_ACTIVE = 7000
_MIN_ACTIVE = 200
# The search for lattices has no limit on its active states, so its beams are narrow.
_LATTICE_SEARCH_BEAM = 10.0
_LATTICE_BEAM = 5.0


def serve(word_penalty: float, last_word: int) -> None:
    import kaldi_decoder
    import kaldifst

    graph = kaldifst.StdFst.read("HCLG.fst")
    if word_penalty:
        loops = (f"0 0 {word} {word} {word_penalty}\n" for word in range(1, last_word + 1))
        graph = kaldifst.compose(
            graph, kaldifst.compile("".join(loops) + "0\n"), match_side="right"
        )
    for_lattice = kaldi_decoder.LatticeSimpleDecoderConfig(_LATTICE_SEARCH_BEAM, _LATTICE_BEAM)
    while True:
        pdf_scores, pdfs, wants_lattice, beam = pickle.load(sys.stdin.buffer)
        # The label n reads the column n - 1.
        scores = kaldi_decoder.DecodableCtc(pdf_scores.take(pdfs[1:], axis=1))
        results = []
        if wants_lattice:
            lattice_search = kaldi_decoder.LatticeSimpleDecoder(graph, for_lattice)
            lattice_search.decode(scores)
            results.append(lattice_search.get_raw_lattice())
        if beam:
            for_path = kaldi_decoder.FasterDecoderOptions(beam, _MAX_ACTIVE, _MIN_ACTIVE)
            path_search = kaldi_decoder.FasterDecoder(graph, for_path)
            path_search.decode(scores)
            results.append(path_search.get_best_path())
        pickle.dump([fst.to_str(show_weight_one=True) for _, fst in results], sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    with suppress(EOFError, KeyboardInterrupt):
        serve(float(sys.argv[1]), int(sys.argv[2]))
