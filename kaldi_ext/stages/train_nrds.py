"""Train by nonreciprocal data sharing.

Cross statistics are far larger than the frames that they come from. So the corpus is passed over
once, to sort its frames by pdf. Then each job takes a share of the pdfs, and accumulates and
updates one at a time, for all iterations.
"""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.estimators.gmm import Mixture, join_mixtures
from kaldi_ext.estimators.neighbours import neighbour_sets
from kaldi_ext.estimators.nrds import choose_sharing, cross_statistics, share_data
from kaldi_ext.experiment.cache import summed
from kaldi_ext.experiment.corpus import Corpus, fold_of
from kaldi_ext.experiment.frame_store import FrameStore, write_frames
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, write_model_record
from kaldi_ext.experiment.progress import tracked
from kaldi_ext.experiment.shared_frames import frame_rows, read_frames
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.experiment.workspace import Workspace, open_workspace
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.text import read_integer_lines, write_integer_lines, write_lines
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.models.gmm import Gmm, powers
from kaldi_ext.options import NrdsOptions
from kaldi_ext.stages.trees import Refined, refine_steps, write_alignments

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class SortFramesJob:
    corpus: Corpus
    work: Path
    options: NrdsOptions

    def run(self, number: int) -> dict[str, Any]:
        corpus, options, tally = self.corpus, self.options, Tally()
        system = corpus.source.system if corpus.occupancies else Refined(self.work).system
        converter = Converter(corpus.source.transitions, system)
        sums = np.zeros((system.tree.num_pdfs, corpus.source.gmm.coefficients.shape[1]))

        folds = corpus.folds(options.folds, "speaker")

        def pieces() -> Iterator[tuple[Ints, Floats]]:
            for key, _, frames, unadapted, labels, _ in corpus.utterances(number, tally):
                with concerning(f"{corpus.data} with {corpus.ali_dir / 'final.mdl'}"):
                    corpus.source.gmm.check_frames(frames)
                    corpus.source.gmm.check_frames(unadapted)
                ids = labels.labels if corpus.occupancies else converter.alignment(labels.labels)
                pdfs = system.transitions.ids.pdf[ids]
                if corpus.occupancies:
                    weighted = powers(frames)[labels.times] * labels.weights[:, None]
                    sums[:] += sum_rows(weighted, pdfs, len(sums))
                fold = folds[key] if options.fold_by == "speaker" else fold_of(key, options.folds)
                features = (frames, unadapted) if corpus.source.is_sat else (frames,)
                yield pdfs, frame_rows(fold, labels, *features)

        write_frames(self.work / f"frames.{number}", len(sums), options.folds, pieces())
        if corpus.occupancies:
            np.save(self.work / f"sums.{number}.npy", sums)
        else:
            write_alignments(corpus, number, system, self.work / "out")
        return {"tally": asdict(tally)}


@dataclass(frozen=True)
class UpdateJob:
    """Job n of N takes every Nth pdf."""

    corpus: Corpus
    work: Path
    options: NrdsOptions
    count: int

    def run(self, number: int) -> dict[str, Any]:
        source, options = self.corpus.source, self.options
        parents = Refined(self.work).parents
        sets = read_integer_lines(self.work / "neighbours.int")[number - 1 :: self.count]
        old_unadapted = source.unadapted_gmm
        mixtures, unadapted, lines = [], [], []
        history = np.zeros(options.num_iters)
        files = [self.work / f"frames.{job + 1}" for job in range(self.corpus.num_jobs)]
        with FrameStore(files, len(parents)) as store:

            def accumulate(mixture: Mixture, pdfs: Ints, before_fmllr: bool = False) -> Floats:
                blocks = read_frames(store, pdfs, source.gmm.dim, before_fmllr)
                return cross_statistics(mixture, blocks, len(pdfs), options.folds)

            for neighbours in map(np.array, tracked(sets, "pdfs")):
                parent, least = parents[neighbours[0]], options.min_gaussian_occupancy
                mixture = Mixture.of(source.gmm, parent)
                for iteration in range(options.num_iters):
                    stats = accumulate(mixture, neighbours)
                    weights, gains = choose_sharing(mixture, stats, options)
                    history[iteration] += gains.sum()
                    mixture = share_data(mixture, stats, weights, least)
                mixtures.append(mixture)
                if source.is_sat:
                    stats = accumulate(mixture, neighbours, before_fmllr=True)
                    unadapted.append(
                        share_data(Mixture.of(old_unadapted, parent), stats, weights, least)
                    )
                pairs = zip(neighbours, weights[0], strict=True)
                lines.append(" ".join(f"{pdf} {weight:.3g}" for pdf, weight in pairs))
        for name, part in ("mdl", mixtures), ("alimdl", unadapted):
            if part:
                arrays = map(np.concatenate, zip(*part, strict=True))
                np.savez(self.work / f"{name}.{number}.npz", *arrays)
        return {"gains": history, "sharing": lines}


def _join_parts(work: Path, name: str, count: int, sizes: Ints) -> Gmm:
    mixtures: list[Any] = [None] * len(sizes)
    for job in range(count):
        bounds = np.cumsum(sizes[job::count])[:-1]
        with np.load(work / f"{name}.{job + 1}.npz") as arrays:
            columns = [np.split(array, bounds) for array in arrays.values()]
        mixtures[job::count] = map(Mixture, *columns)
    return join_mixtures(mixtures)


def _sort_frames(space: Workspace, corpus: Corpus, lang: Path, options: NrdsOptions) -> Refined:
    if not corpus.occupancies:
        refine_steps(space, corpus, lang, options)
    job = SortFramesJob(corpus, space.work, options)
    results = space.jobs("sorting the frames by pdf", "sort_frames", job, corpus.num_jobs)
    refined = Refined(space.work)
    if corpus.occupancies:
        corpus.conclude(results)
        sums = summed(space.work, "sums", corpus.num_jobs)
        refined.write(corpus.source.system, np.arange(len(sums)), sums)
    return refined


def train_nrds(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: NrdsOptions | None = None,
) -> None:
    """Refine the tree of `ali_dir`, re-estimate its GMM, and write a Kaldi model directory."""
    options, lang = options or NrdsOptions(), Path(lang)
    if options.occupancies and options.num_leaves:
        raise KaldiExtError(
            "--occupancies have no phone context, so --num-leaves cannot split the tree"
        )
    corpus = Corpus(Path(data), Path(ali_dir), options.occupancies)
    corpus.check(lang)
    source, old_sizes = corpus.source, corpus.source.unadapted_gmm.sizes
    with open_workspace(
        Path(exp_dir), MODEL_LAYOUT, [corpus.data, lang, source.path], options
    ) as space:
        refined = _sort_frames(space, corpus, lang, options)
        parents, sums = refined.parents, refined.sums

        def choose_neighbours() -> None:
            size = 1 if options.sharing == "none" else options.max_neighbours
            sets = neighbour_sets(sums, options.neighbour_frames, size, parents)
            write_integer_lines(space.work / "neighbours.int", sets)
            log.info("a neighbour set has %.1f pdfs on average", np.mean([len(s) for s in sets]))

        space.step("choosing neighbours", choose_neighbours)
        count = min(corpus.num_jobs, len(parents))
        job = UpdateJob(corpus, space.work, options, count)
        results = space.jobs("sharing data", "update", job, count)
        gains = np.sum([result["gains"] for result in results], axis=0) / sums[:, 0].sum()
        for iteration, gain in enumerate(gains, 1):
            log.info(
                "iteration %d: the held-out objective is %.4f a frame above W=1", iteration, gain
            )
        lines = (results[pdf % count]["sharing"][pdf // count] for pdf in range(len(parents)))
        write_lines(space.out / "sharing.txt", lines)
        source.carry_forward(space.out, lang)
        history = {"held-out gain a frame over W=1": gains}
        write_model_record(
            space.out, "train-nrds", "gmm", options, fmllr=source.is_sat, history=history
        )
        transitions = refined.system.transitions
        for name in ["alimdl", "mdl"] if source.is_sat else ["mdl"]:
            gmm = _join_parts(space.work, name, count, old_sizes[parents])
            write_model(space.out / f"final.{name}", transitions, gmm)
    log.info("wrote %s: %d pdfs, %d Gaussians", exp_dir, gmm.num_pdfs, len(gmm.weights))
