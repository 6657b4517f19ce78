"""Rescore lattices with the means that Kaldi's regression-tree MLLR gives each speaker.

Usage: rescore_with_mllr.py <model> <regtree> <transforms> <utt2spk> <features> <lat-in> <lat-out>

Kaldi applies these transforms only in a decoder that makes no lattices. The tree and the
transforms are in text form.
"""

import re
import sys
from functools import lru_cache
from pathlib import Path

import numpy as np

from kaldi_ext import LATTICE, MATRIX, Gmm, read_model, read_table, rescore_lattice, write_table


def read_classes(path: Path, gmm: Gmm) -> np.ndarray:
    """The regression class of each Gaussian."""
    classes = np.full(len(gmm.weights), -1)
    for text in re.findall(r"<CLASS>(.*?)</CLASS>", path.read_text(), re.DOTALL):
        numbers = np.array(text.split(), int)
        pdfs, components = numbers[2:].reshape(-1, 2).T
        classes[gmm.offsets[pdfs] + components] = numbers[0]
    return classes


def adapted(gmm: Gmm, classes: np.ndarray, text: str) -> Gmm:
    """`text` is one speaker's entry in the archive of transforms."""
    *matrices, choices = re.findall(r"\[(.*?)\]", text, re.DOTALL)
    transform_of = np.array(choices.split(), int)[classes]  # -1 where there is too little speech
    means = gmm.means.copy()
    for number, matrix in enumerate(matrices):
        transform = np.array(matrix.split(), float).reshape(gmm.dim, gmm.dim + 1)
        own = transform_of == number
        means[own] = gmm.means[own] @ transform[:, :-1].T + transform[:, -1]
    return Gmm.from_moments(gmm.offsets, gmm.weights, means, gmm.variances)


def main(
    model: str, regtree: str, transforms: str, utt2spk: str, features: str, old: str, new: str
) -> None:
    transitions, gmm = read_model(model)
    classes = read_classes(Path(regtree), gmm)
    pattern = r"(\S+) <MLLRXFORM>(.*?)</MLLRXFORM>"
    entries = dict(re.findall(pattern, Path(transforms).read_text(), re.DOTALL))
    speakers = dict(line.split() for line in Path(utt2spk).read_text().splitlines())
    model_of = lru_cache(maxsize=1)(lambda speaker: adapted(gmm, classes, entries[speaker]))
    frames = dict(read_table(features, MATRIX))
    with write_table(f"ark:{new}", LATTICE) as write:
        for key, lattice in read_table(f"ark:{old}", LATTICE):
            write(key, rescore_lattice(lattice, transitions, model_of(speakers[key]), frames[key]))


if __name__ == "__main__":
    main(*sys.argv[1:])
