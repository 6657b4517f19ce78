"""The step that writes tied mixtures as an ordinary GMM, each pdf with its heaviest Gaussians."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, add_outer, offsets_of
from kaldi_ext.estimation.codebooks import PRIOR_FRAMES
from kaldi_ext.estimation.gmm import means_and_variances
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.model_dir import write_model_record
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.families.tied import read_codebook, write_codebook
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.models.codebooks import Gaussians
from kaldi_ext.models.gmm import Gmm, powers
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.options import TiedMixtureOptions
from kaldi_ext.runner.cache import summed
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.training.activations import read_at_label_rate, training_entries
from kaldi_ext.steps.training.trees import Refined

log = logging.getLogger("kaldi_ext")


def pruned_gmm(weights: Floats, codebook: Gaussians, size: int) -> tuple[Gmm, Floats]:
    """The GMM, and the share of its weight that each pdf keeps."""
    chosen = np.sort(np.argsort(-weights, axis=1, kind="stable")[:, :size], axis=1)
    kept = np.take_along_axis(weights, chosen, 1).astype(np.float64)
    offsets, rows = offsets_of([chosen.shape[1]] * len(chosen)), chosen.ravel()
    shares = np.maximum(kept / kept.sum(axis=1, keepdims=True), 1e-20).ravel()
    return Gmm.from_moments(
        offsets, shares, codebook.means[rows], codebook.variances[rows]
    ), kept.sum(axis=1)


@dataclass(frozen=True)
class UnadaptedJob:
    """Moments of the frames after and before fMLLR, by the Gaussians that the former select."""

    corpus: Corpus
    work: Path
    codebook: dict[str, Any]

    def run(self, number: int) -> dict[str, Any]:
        codebook = read_codebook(self.work / "trained", self.codebook)
        assert isinstance(codebook, Gaussians)
        moments = np.stack([PRIOR_FRAMES / self.corpus.num_jobs * codebook.gmm.unit_moments()] * 2)
        for utterance in self.corpus.utterances(number, Tally()):
            column, value, _ = codebook.activate(utterance.frames)
            for frames, sums in zip((utterance.frames, utterance.unadapted), moments, strict=True):
                add_outer(column[:, 0], value[:, 0], powers(frames), sums)
        np.save(self.work / f"unadapted.{number}.npy", moments)
        return {}


def _held_out_loss(corpus: Corpus, work: Path, model: TiedModel, gmm: Gmm) -> float:
    """How far pruning lowers the log-likelihood of a frame under its aligned pdf."""
    system, losses = Refined(work).system, []
    converter = Converter(corpus.source.transitions, system)
    for entry in training_entries(corpus, work)[1]:
        frames, alignment = read_at_label_rate(entry, corpus)
        pairs = (
            frames,
            np.arange(len(frames)),
            system.transitions.ids.pdf[converter.alignment(alignment)],
        )
        losses.append(
            model.pair_log_likelihoods(*pairs) / model.scale - gmm.pair_log_likelihoods(*pairs)
        )
    return float(np.concatenate(losses).mean())


def export_step(
    space: Workspace, corpus: Corpus, lang: Path, model: TiedModel, options: TiedMixtureOptions
) -> dict[str, float]:
    """Write the model directory `gmm`, and return what pruning cost."""
    source, codebook, directory = corpus.source, model.codebook, space.out / "gmm"
    assert isinstance(codebook, Gaussians)

    def export() -> dict[str, float]:
        directory.mkdir(exist_ok=True)
        transitions = Refined(space.work).system.transitions
        source.carry_forward(directory, lang)
        for name in "tree", "final.occs":
            copy_file(space.out / name, directory / name)
        if source.is_sat:
            job = UnadaptedJob(corpus, space.work, write_codebook(space.work / "trained", codebook))
            space.launch("acc_alimdl", job, corpus.num_jobs)
            # Trained Gaussians do not sit on their data, so they move as far as that data does.
            means, variances = means_and_variances(summed(space.work, "unadapted", corpus.num_jobs))
            moved = (
                codebook.means + means[1] - means[0],
                codebook.variances * variances[1] / variances[0],
            )
            unadapted = Gaussians(*moved, codebook.top_n)
            alimdl = pruned_gmm(model.weights, unadapted, options.export_gaussians)[0]
            write_model(directory / "final.alimdl", transitions, alimdl)
        gmm, kept = pruned_gmm(model.weights, codebook, options.export_gaussians)
        write_model_record(directory, "train-tied-mixture", "gmm", options, fmllr=source.is_sat)
        write_model(directory / "final.mdl", transitions, gmm)
        return {
            "weight_kept": float(kept.mean()),
            "loss": _held_out_loss(corpus, space.work, model, gmm),
        }

    facts = space.step("exporting a GMM", export)
    log.info(
        "pruning keeps %.1f%% of the weight, and loses %.4f in log-likelihood a held-out frame",
        *(100 * facts["weight_kept"], facts["loss"]),
    )
    return facts
