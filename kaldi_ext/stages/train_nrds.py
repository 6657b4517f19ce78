"""Train by nonreciprocal data sharing.

Cross statistics are far larger than the frames that they come from. So the corpus is passed over
once, to sort its frames by pdf. Then each job takes a share of the pdfs, and accumulates and
updates one at a time, for all iterations.
"""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, offsets_of, sum_rows
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.estimation.gmm import Mixture, join_mixtures
from kaldi_ext.experiment.corpus import Corpus, fold_of
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, write_model_record
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.formats.text import read_integer_lines, write_integer_lines, write_lines
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.nrds.neighbours import neighbour_sets
from kaldi_ext.methods.nrds.sharing import (
    choose_sharing,
    cross_statistics,
    exact_moments,
    share_data,
)
from kaldi_ext.methods.nrds.starts import moved_like, random_start, union
from kaldi_ext.models.gmm import Gmm, powers
from kaldi_ext.options import NrdsOptions
from kaldi_ext.runner.cache import summed
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.training.frame_store import FrameStore, write_frames
from kaldi_ext.steps.training.shared_frames import frame_rows, read_frames
from kaldi_ext.steps.training.size import with_fitting_tree, write_gmms
from kaldi_ext.steps.training.trees import Refined, refine_steps, write_alignments

log = logging.getLogger("kaldi_ext")
_MODELS = ("final.mdl", "final.alimdl")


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


class _Shared(NamedTuple):
    """One pdf from one start: a mixture for each of _MODELS that the system has, the sharing
    weights of its means, and the gain in each iteration."""

    mixtures: list[Mixture]
    weights: Floats
    gains: list[float]


@dataclass(frozen=True)
class UpdateJob:
    """Job n of N takes the children of every Nth pdf of the baseline."""

    corpus: Corpus
    work: Path
    options: NrdsOptions
    count: int

    def run(self, number: int) -> dict[str, Any]:
        parents, sets = Refined(self.work).parents, read_integer_lines(self.work / "neighbours.int")
        mixtures: list[list[Mixture]] = []
        pdfs, lines, gains = [], [], np.zeros(self.options.num_iters)
        files = [self.work / f"frames.{job + 1}" for job in range(self.corpus.num_jobs)]
        with FrameStore(files, len(parents)) as store:
            for parent in tracked(range(number - 1, parents.max() + 1, self.count), "families"):
                family = np.flatnonzero(parents == parent)
                starts = self._starts(store, parent, family)
                for pdf in family:
                    runs = [self._share(store, np.array(sets[pdf]), start) for start in starts]
                    mixtures.append([*map(union, zip(*(r.mixtures for r in runs), strict=True))])
                    pairs = zip(sets[pdf], runs[0].weights, strict=True)
                    lines.append(" ".join(f"{giver} {weight:.3g}" for giver, weight in pairs))
                    pdfs.append(pdf)
                    gains += runs[0].gains
        for name, part in zip(_MODELS, zip(*mixtures, strict=True), strict=False):
            gmm = join_mixtures(part)
            arrays = gmm.sizes, gmm.weights, gmm.means_invvars, gmm.inv_vars
            np.savez(self.work / f"{name}.{number}.npz", *arrays)
        return {"gains": gains, "pdfs": pdfs, "sharing": lines}

    def _accumulate(
        self, store: FrameStore, mixture: Mixture, pdfs: Ints, before_fmllr: bool = False
    ) -> Floats:
        blocks = read_frames(store, pdfs, self.corpus.source.gmm.dim, before_fmllr)
        return cross_statistics(mixture, blocks, len(pdfs), self.options.folds)

    def _starts(
        self, store: FrameStore, parent: int, family: Ints
    ) -> list[tuple[Mixture, Mixture]]:
        """Each start, and its counterpart for the features before fMLLR."""
        source, random = self.corpus.source, np.random.default_rng([self.options.seed, parent])
        old = Mixture.of(source.gmm, parent), Mixture.of(source.unadapted_gmm, parent)

        def moments_of(mixture: Mixture) -> Floats:
            return exact_moments(mixture, read_frames(store, family, source.gmm.dim))

        fresh = (
            random_start(old[0], moments_of, random) for _ in range(1, self.options.num_starts)
        )
        return [old, *((mixture, moved_like(mixture, *old)) for mixture in fresh)]

    def _share(self, store: FrameStore, pdfs: Ints, start: tuple[Mixture, Mixture]) -> _Shared:
        (mixture, unadapted), least, history = start, self.options.min_gaussian_occupancy, []
        for _ in range(self.options.num_iters):
            stats = self._accumulate(store, mixture, pdfs)
            weights, gains = choose_sharing(mixture, stats, self.options)
            history.append(gains.sum())
            mixture = share_data(mixture, stats, weights, least)
        mixtures = [mixture]
        if self.corpus.source.is_sat:
            stats = self._accumulate(store, mixture, pdfs, before_fmllr=True)
            mixtures.append(share_data(unadapted, stats, weights, least))
        return _Shared(mixtures, weights[0], history)


def _join_parts(work: Path, name: str, count: int) -> Gmm:
    parts = []
    for job in range(1, count + 1):
        with np.load(work / f"{name}.{job}.npz") as arrays:
            parts.append(list(arrays.values()))
    sizes, *columns = map(np.concatenate, zip(*parts, strict=True))
    return Gmm(offsets_of(sizes), *columns)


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
    warn_of_idle_training(options, corpus)
    source = corpus.source
    options = with_fitting_tree(options, source.unadapted_gmm)
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs(lang), options) as space:
        refined = _sort_frames(space, corpus, lang, options)
        parents, sums = refined.parents, refined.sums

        def choose_neighbours() -> None:
            size = 1 if options.sharing == "none" else options.max_neighbours
            sets = neighbour_sets(sums, options.neighbour_frames, size, parents)
            write_integer_lines(space.work / "neighbours.int", sets)
            log.info("a neighbour set has %.1f pdfs on average", np.mean([len(s) for s in sets]))

        space.step("choosing neighbours", choose_neighbours)
        count = min(corpus.num_jobs, source.gmm.num_pdfs)
        job = UpdateJob(corpus, space.work, options, count)
        results = space.jobs("sharing data", "update", job, count)
        gains = np.sum([result["gains"] for result in results], axis=0) / sums[:, 0].sum()
        for iteration, gain in enumerate(gains, 1):
            log.info(
                "iteration %d: the held-out objective is %.4f a frame above W=1", iteration, gain
            )
        order = np.argsort([pdf for result in results for pdf in result["pdfs"]])
        lines = [line for result in results for line in result["sharing"]]
        write_lines(space.out / "sharing.txt", (lines[index] for index in order))
        source.carry_forward(space.out, lang)
        history = {"held-out gain a frame over W=1": gains}
        write_model_record(
            space.out, "train-nrds", "gmm", options, fmllr=source.is_sat, history=history
        )
        names = _MODELS[: 1 + source.is_sat]
        gmms = {name: _join_parts(space.work, name, count).select(order) for name in names}
        gmm = write_gmms(space.out, refined, gmms, options.max_gaussians)
    log.info("wrote %s: %d pdfs, %d Gaussians", exp_dir, gmm.num_pdfs, len(gmm.weights))
