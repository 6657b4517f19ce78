"""The acoustic model of a directory, of any family: its files, and the input that it takes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment import combination
from kaldi_ext.experiment.features import checked_frames
from kaldi_ext.experiment.model_dir import RECORD, ModelDir
from kaldi_ext.experiment.posteriors import as_probabilities, read_priors
from kaldi_ext.formats.nnet3 import read_network
from kaldi_ext.formats.tables import FRAMES, LABELS, MATRIX, Kind
from kaldi_ext.formats.values import read_matrix, read_vector, single, write_array_file
from kaldi_ext.models.codebooks import Codebook, Gaussians, GivenLabels, Quantiser, ScaledPosteriors
from kaldi_ext.models.frames import change_rate
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.network import Network
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.tied import TiedModel, identity_weights

TABLE_KINDS: dict[str, Kind] = {"features": MATRIX, "labels": LABELS, "posteriors": FRAMES}


@dataclass(frozen=True, eq=False)
class Acoustic:
    """reads: features, labels or posteriors.
    input_step, model_step: feature frames for each frame of the input, and of the HMMs.
    """

    emissions: Gmm | TiedModel
    reads: str = "features"
    network: Network | None = None
    posterior_kind: str = "probabilities"
    input_step: int = 1
    model_step: int = 1

    def frames(self, given: Floats | Posterior, length: int | None = None) -> Floats:
        """From one utterance's input to what `emissions` scores, `length` long if that can be."""
        if self.reads == "posteriors":
            assert isinstance(self.emissions, TiedModel)
            rows = as_probabilities(given, self.posterior_kind, self.emissions.weights.shape[1])
        else:
            assert not isinstance(given, Posterior)
            if not len(given):
                raise KaldiExtError("has no frames")
            rows = checked_frames(given)
        if self.network:
            rows = self.network.posteriors(rows)
        return change_rate(rows, self.input_step, self.model_step, length)


def write_codebook(directory: Path, codebook: Codebook) -> dict[str, Any]:
    """Write its arrays, and return the rest for the directory's record."""
    arrays: dict[str, Floats] = {}
    facts: dict[str, Any] = {"codebook": "labels", "streams": codebook.streams.tolist()}
    if isinstance(codebook, Quantiser):
        facts["codebook"] = "quantiser"
        arrays = {"stream_scales.mat": codebook.scales, "centroids.mat": codebook.centroids}
    elif isinstance(codebook, Gaussians):
        facts |= {"codebook": "gaussians", "top_n": codebook.top_n}
        arrays = {"means.mat": codebook.means, "variances.mat": codebook.variances}
    elif isinstance(codebook, ScaledPosteriors):
        facts["codebook"] = "posteriors"
        arrays = {"priors.vec": codebook.priors}
    for name, array in arrays.items():
        write_array_file(directory / name, single(array))
    return facts


def read_codebook(directory: Path, facts: dict[str, Any]) -> Codebook:
    streams = np.array(facts["streams"], np.int64)
    if streams.ndim != 1 or len(streams) < 2 or streams[0] or (np.diff(streams) <= 0).any():
        raise ValueError("streams")
    if facts["codebook"] == "labels":
        return GivenLabels(streams)
    if facts["codebook"] == "posteriors":
        priors = single(read_vector(directory / "priors.vec"))
        if not (np.isfinite(priors) & (priors > 0)).all():
            raise KaldiExtError(f"{directory / 'priors.vec'}: priors must be above zero")
        return ScaledPosteriors(priors)
    names = {"quantiser": ("stream_scales", "centroids"), "gaussians": ("variances", "means")}
    spreads, centres = (
        single(read_matrix(directory / f"{n}.mat")) for n in names[facts["codebook"]]
    )
    rows = len(streams) - 1 if facts["codebook"] == "quantiser" else len(centres)
    if not (
        len(centres) == streams[-1]
        and spreads.shape == (rows, centres.shape[1])
        and np.isfinite(centres).all()
        and np.isfinite(spreads).all()
        and (facts["codebook"] == "quantiser" or (spreads.min() > 0 and facts["top_n"] > 0))
    ):
        raise KaldiExtError(
            f"{directory}: the codebook's files disagree in size, or are not finite"
        )
    if facts["codebook"] == "quantiser":
        return Quantiser(streams, spreads, centres)
    return Gaussians(centres, spreads, int(facts["top_n"]))


def write_tied_model(directory: Path, model: TiedModel, identity: bool = False) -> dict[str, Any]:
    """Write its arrays, and return the `model` entry of the directory's record.

    With `identity` the weights are the identity matrix, and are not stored.
    """
    if not identity:
        write_array_file(directory / "weights.mat", single(model.weights))
    if not identity and isinstance(model.codebook, ScaledPosteriors):
        write_array_file(directory / "tied.mat", single(model.weights / model.codebook.priors))
    facts = write_codebook(directory, model.codebook)
    return facts | {"acoustic_scale": model.scale, "log_domain": model.log_domain}


def _read_tied(model: ModelDir) -> Acoustic:
    facts = model.record["model"]
    codebook = read_codebook(model.path, facts)
    if facts.get("identity") and not (model.path / "weights.mat").exists():
        weights = identity_weights(model.transitions.num_pdfs)
    else:
        weights = single(read_matrix(model.path / "weights.mat"))
    with concerning(model.path / "weights.mat"):
        if len(weights) != model.transitions.num_pdfs:
            raise KaldiExtError(f"has {len(weights)} rows for {model.transitions.num_pdfs} pdfs")
        tied = TiedModel(
            weights, codebook, float(facts["acoustic_scale"]), bool(facts["log_domain"])
        )
    if isinstance(codebook, GivenLabels):
        return Acoustic(tied, "labels", input_step=model.subsampling)
    if not isinstance(codebook, ScaledPosteriors):
        return Acoustic(tied)
    if facts["network"]:
        return Acoustic(tied, network=read_network(model.path / "final.raw"))
    step = max(1, int(facts["posterior_subsampling"]))
    return Acoustic(tied, "posteriors", posterior_kind=facts["posterior_kind"], input_step=step)


def read_acoustic(model: ModelDir, priors: str = "") -> Acoustic:
    """`priors` names a vector of class counts that replace those of training."""
    if model.family == combination.FAMILY:
        raise KaldiExtError(f"{model.path} is a combination, which only `rescore` can use")
    if model.family == "gmm":
        acoustic = Acoustic(model.gmm)
    else:
        try:
            acoustic = _read_tied(model)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise KaldiExtError(
                f"{model.path / RECORD}: the entry {error} is missing or broken"
            ) from error
    emissions = _with_priors(acoustic.emissions, model, priors) if priors else acoustic.emissions
    return replace(acoustic, emissions=emissions, model_step=model.subsampling)


def _with_priors(emissions: Gmm | TiedModel, model: ModelDir, priors: str) -> TiedModel:
    if isinstance(emissions, Gmm) or model.family == "discrete":
        raise KaldiExtError(
            f"--priors: the {model.family} model in {model.path} has none to replace"
        )
    if isinstance(emissions.codebook, ScaledPosteriors):
        return replace(
            emissions, codebook=ScaledPosteriors(read_priors(priors, emissions.weights.shape[1]))
        )
    old, new = (
        read_priors(name, emissions.num_pdfs) for name in (model.path / "final.occs", priors)
    )
    return replace(emissions, bias=np.log(old / new))
