"""Nonreciprocal data sharing step by step: find-neighbours, acc-nrds and est-nrds.

Cross statistics travel as a table of matrices, in order of pdf. A key is the neighbour set, joined
by colons, and a matrix is (neighbours x folds x Gaussians, 1 + 2 dim).
"""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import fold_of
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.augmented import with_copies_together
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.estimation.gmm import Mixture, join_mixtures, means_and_variances
from kaldi_ext.estimation.neighbours import neighbour_sets
from kaldi_ext.formats.gmm import read_stats, write_model
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.tables import MATRIX, read_table, write_table
from kaldi_ext.formats.text import read_integer_lines, read_map, write_integer_lines
from kaldi_ext.methods.nrds.sharing import choose_sharing, cross_statistics, share_data
from kaldi_ext.options.kaldi import (
    AccNrdsOptions,
    EstNrdsOptions,
    EstNrdsSingleOptions,
    NeighbourOptions,
)
from kaldi_ext.runner.stopping import temporary_folder
from kaldi_ext.steps.idle_options import warn_of_idle
from kaldi_ext.tools.inputs import find_utt2uniq, labelled_frames, read_gmm
from kaldi_ext.training.gmm.frame_rows import frame_rows, read_frames
from kaldi_ext.training.gmm.frame_store import FrameStore, write_frames
from kaldi_ext.types.gmm import Gmm

log = logging.getLogger("kaldi_ext")


def find_neighbours(accs: Name, out: Name, options: NeighbourOptions | None = None) -> None:
    """Write the neighbour set of each pdf, from GMM accumulators."""
    options = options or NeighbourOptions()
    stats = read_stats(accs)
    moments = np.add.reduceat(stats.moments, stats.offsets[:-1])
    write_integer_lines(
        out, neighbour_sets(moments, options.neighbour_frames, options.max_neighbours)
    )


def _groups(features: Name, options: AccNrdsOptions) -> dict[str, str]:
    """What each utterance shares its fold with, where that is known: speakers and copies."""
    speakers = read_map(options.utt2spk) if options.utt2spk else {}
    utt2uniq = options.utt2uniq or find_utt2uniq(os.fspath(features), options.utt2spk)
    originals = read_map(utt2uniq) if utt2uniq else {}
    if options.fold_by != "speaker":
        return with_copies_together({key: key for key in originals}, originals)
    # Each job must join the same speakers, though --utt2spk may list only its own.
    whole = Path(utt2uniq).with_name("utt2spk") if utt2uniq and speakers else None
    others = read_map(whole) if whole and whole.exists() else {}
    return with_copies_together(others | speakers, originals)


def acc_nrds(
    model: Name,
    neighbours: Name,
    features: Name,
    labels: Name,
    out: Name,
    options: AccNrdsOptions | None = None,
) -> None:
    """Write the cross statistics of NRDS, from features and their alignments."""
    options = options or AccNrdsOptions()
    transitions, gmm = read_gmm(model)
    sets = read_integer_lines(neighbours)
    if [row[:1] for row in sets] != [[pdf] for pdf in range(gmm.num_pdfs)] or not all(
        0 <= min(row) <= max(row) < gmm.num_pdfs for row in sets
    ):
        raise KaldiExtError(
            f"{neighbours}: expected a line for each pdf of {model}, led by that pdf"
        )
    group_of = _groups(features, options)
    warn_of_idle(options)
    if (
        options.fold_by == "speaker"
        and len({fold_of(s, options.folds) for s in group_of.values()}) == 1
    ):
        log.warning(
            "--fold-by speaker puts all speakers of %s in one fold, which leaves none to hold out",
            options.utt2spk,
        )

    def pieces() -> Iterator[tuple[Ints, Floats]]:
        for key, frames, ids in labelled_frames(
            model, features, labels, transitions, gmm, options.soft
        ):
            name = group_of.get(key, None if options.fold_by == "speaker" else key)
            if name is None:
                raise KaldiExtError(f"--fold-by speaker needs --utt2spk, with the key {key}")
            yield (
                transitions.ids.pdf[ids.labels],
                frame_rows(fold_of(name, options.folds), ids, frames),
            )

    with temporary_folder() as scratch:
        path = Path(scratch, "frames")
        write_frames(path, gmm.num_pdfs, options.folds, pieces())
        with FrameStore([path], gmm.num_pdfs) as store, write_table(out, MATRIX) as write:
            for pdfs in map(np.array, sets):
                blocks = read_frames(store, pdfs, gmm.dim)
                stats = cross_statistics(Mixture.of(gmm, pdfs[0]), blocks, len(pdfs), options.folds)
                write(
                    ":".join(map(str, pdfs)), stats.reshape(-1, stats.shape[-1]).astype(np.float32)
                )


def _update(inputs: Iterable[tuple[Mixture, Floats]], options: EstNrdsOptions) -> Gmm:
    warn_of_idle(options)
    mixtures = []
    gain = 0.0
    frames = 0.0
    for mixture, stats in inputs:
        weights, gains = choose_sharing(mixture, stats, options)
        mixtures.append(share_data(mixture, stats, weights, options.min_gaussian_occupancy))
        gain += gains.sum()
        frames += stats[0, ..., 0].sum()
    log.info(
        "the held-out objective is %.4f a frame above W=1, over %.0f frames",
        gain / max(frames, 1),
        frames,
    )
    return join_mixtures(mixtures)


def est_nrds(
    model: Name, statistics: Name, out: Name, options: EstNrdsOptions | None = None
) -> None:
    """Write the GMM that NRDS estimates from the statistics of `acc_nrds`."""
    options = options or EstNrdsOptions()
    transitions, gmm = read_gmm(model)

    def inputs() -> Iterator[tuple[Mixture, Floats]]:
        sizes = gmm.sizes
        pdf = -1
        for pdf, (key, matrix) in enumerate(read_table(statistics, MATRIX)):
            pdfs = key.split(":")
            if not (
                pdf < gmm.num_pdfs
                and pdfs[0] == str(pdf)
                and matrix.shape[1] == 1 + 2 * gmm.dim
                and len(matrix) % (len(pdfs) * sizes[pdf]) == 0
                and np.isfinite(matrix).all()
            ):
                raise KaldiExtError(
                    f"{statistics}: key {key}: not the statistics of pdf {pdf} of {model}"
                )
            yield (
                Mixture.of(gmm, pdf),
                matrix.astype(float).reshape(len(pdfs), -1, sizes[pdf], matrix.shape[1]),
            )
        if pdf + 1 != gmm.num_pdfs:
            raise KaldiExtError(f"{statistics}: ends after {pdf + 1} of {gmm.num_pdfs} pdfs")

    write_model(out, transitions, _update(inputs(), options), options.binary)


def est_nrds_single(
    model: Name, out: Name, accs: Sequence[Name], options: EstNrdsSingleOptions | None = None
) -> None:
    """Write single Gaussians by NRDS, from the GMM accumulators of each fold (eqs. 11-12)."""
    options = options or EstNrdsSingleOptions()
    transitions, gmm = read_gmm(model)
    if options.sharing == "optimised" and len(accs) < 2:
        raise KaldiExtError("each accumulator is a fold, and optimised sharing needs two or more")
    folds = []
    for name in accs:
        stats = read_stats(name)
        with concerning(f"{name} with {model}"):
            stats.check_model(gmm)
        folds.append(np.add.reduceat(stats.moments, gmm.offsets[:-1]))
    moments = np.stack(folds, axis=1)
    sets = neighbour_sets(moments.sum(axis=1), options.neighbour_frames, options.max_neighbours)
    pooled = np.add.reduceat(gmm.weights[:, None] * gmm.unit_moments(), gmm.offsets[:-1])
    means, variances = means_and_variances(pooled[:, None])
    inputs = (
        (Mixture(np.ones(1), means[pdf], variances[pdf]), moments[pdfs][:, :, None])
        for pdf, pdfs in enumerate(sets)
    )
    write_model(out, transitions, _update(inputs, options), options.binary)
