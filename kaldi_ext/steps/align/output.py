"""What an alignment directory holds beside its alignments, so that Kaldi's scripts go on from it.

Those scripts compute their own features, and some score them with the directory's `final.mdl`.
So a model that is no GMM over such features gives way to a stand-in that is one.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.inputs.features import Features
from kaldi_ext.arrays import Floats, add_rows, sum_arrays
from kaldi_ext.directories.files import copy_existing, numbered_files
from kaldi_ext.directories.kaldi.model_dir import NETWORK_FILES, NNET3, ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.gmm import means_and_variances
from kaldi_ext.features.stock import StockSource
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.tables import ALIGNMENT, MATRIX, read_table, write_table
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.align.jobs import AlignInputs
from kaldi_ext.types.gmm import Gmm, powers

log = logging.getLogger("kaldi_ext")
_PRIOR_FRAMES = 3.0  # of all the speech, in each pdf of the stand-in


def copy_transforms(inputs: AlignInputs, source: Path) -> None:
    """Write the speakers' fMLLR transforms from `source`, divided among the new jobs."""
    transforms: dict[str, Floats] = {}
    for path in numbered_files(source, "trans.{}"):
        transforms.update(read_table(path, MATRIX))
    for job in range(1, inputs.num_jobs + 1):
        with write_table(inputs.out / f"trans.{job}", MATRIX) as write:
            for speaker in inputs.speakers(job):
                if speaker not in transforms:
                    raise KaldiExtError(
                        f"{source}: no trans.N has the speaker {speaker}. Align {inputs.data} with"
                        " the SAT system's GMM, and name the result with --transform-dir"
                    )
                write(speaker, transforms[speaker])


def write_system(space: Workspace, inputs: AlignInputs, family: Family[Any], fmllr: bool) -> bool:
    """Write the tree, the features' settings and `final.mdl`. True if that is a stand-in."""
    model = family.directory
    out = inputs.out
    copy_existing(model.path, ["tree", "final.occs"], out)
    if (model.path / "parents.int").exists():  # a tree that was refined here
        copy_existing(model.path, ["parents.int", "questions.int"], out)

    if model.family == NNET3:
        copy_existing(model.path, ["final.mdl", "cmvn_opts", *NETWORK_FILES], out)
    elif family.runs_chain_network or (family.is_kaldi_gmm and not family.runs_network):
        family.feature_chain.write(out)
        copy_existing(model.path, ["final.mdl", "final.alimdl"] if fmllr else ["final.mdl"], out)
    else:
        StockSource(model.path).write(out)
        _write_stand_in(space, inputs, model, fmllr)
        return True
    return False


@dataclass(frozen=True)
class PdfMomentsJob:
    """A job that gives the (2, pdfs, 1 + 2 dim) moments of Kaldi's features, by alignment.

    The first are after any fMLLR, and the second before. A job without alignments gives None.
    """

    inputs: AlignInputs
    fmllr: bool

    def run(self, number: int) -> Floats | None:
        out = self.inputs.out
        model = ModelDir(self.inputs.model_dir)
        features = Features(self.inputs.data, out, out if self.fmllr else None, number)
        moments = None
        for key, alignment in read_table(out / f"ali.{number}.gz", ALIGNMENT):
            if (unadapted := features.get_unadapted(key)) is None:
                continue
            unadapted = model.to_model_rate(unadapted, len(alignment))
            if moments is None:
                moments = np.zeros((2, model.transitions.num_pdfs, 1 + 2 * unadapted.shape[1]))
            pdfs = model.transitions.ids.pdf[alignment]
            add_rows(powers(features.adapt(key, unadapted)), pdfs, moments[0])
            add_rows(powers(unadapted), pdfs, moments[1])
        return moments


def _write_stand_in(space: Workspace, inputs: AlignInputs, model: ModelDir, fmllr: bool) -> None:
    """Write the model's transitions with one Gaussian for each pdf, trained on the alignments."""
    parts = []
    if (inputs.data / "feats.scp").exists():
        job = PdfMomentsJob(inputs, fmllr)
        parts = space.jobs("training a stand-in GMM", "acc", job, inputs.num_jobs)
    if not (found := [part for part in parts if part is not None]):
        log.warning("%s has no features, so final.mdl is a transition model alone", inputs.data)
        write_transitions(inputs.out / "final.mdl", model.transitions)
        return
    adapted, unadapted = sum_arrays(found)
    if fmllr:
        write_model(inputs.out / "final.alimdl", model.transitions, _single_gaussians(unadapted))
    write_model(inputs.out / "final.mdl", model.transitions, _single_gaussians(adapted))
    log.info("final.mdl is a stand-in for Kaldi's scripts, with one Gaussian for each pdf")


def _single_gaussians(moments: Floats) -> Gmm:
    total = moments.sum(axis=0)
    means, variances = means_and_variances(moments + _PRIOR_FRAMES * total / total[0])
    return Gmm.from_moments(np.arange(len(means) + 1), np.ones(len(means)), means, variances)
