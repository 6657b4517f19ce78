"""Kaldi's chain networks as acoustic models, and the one loader of nnet3 files."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kaldi_ext.acoustic.model import LM_WEIGHT, AcousticModel, Scorer, checked_input
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.chain.archives import naming_archive
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.parts import FrontEndFiles
from kaldi_ext.directories.files import read_count, require_kaldi_files
from kaldi_ext.directories.kaldi.front_end_files import find_front_end
from kaldi_ext.directories.kinds import ModelKind, kind_of_folder
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.errors import KaldiExtError, concerning, require
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.formats.nnet3_model import NnetFile, is_nnet3_model, read_nnet_file, write_nnet_file
from kaldi_ext.graphs.transition_states import TransitionStates, has_older_topology
from kaldi_ext.nnet3.bottleneck import SplitNetwork
from kaldi_ext.nnet3.components import trainable_components
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.operations import NumpyOperations
from kaldi_ext.nnet3.utterances import run_whole
from kaldi_ext.options.kaldi import FrontEndOptions
from kaldi_ext.types.nnet3 import IVECTOR, Parameters
from kaldi_ext.types.output_layer import OutputLayer

if TYPE_CHECKING:
    from kaldi_ext.nnet3.network import ChainNetwork


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainModel(AcousticModel[OutputLayer]):
    """An acoustic model whose scorer is a chain network, which can be trained.

    It scores in numpy. Only `network`, which training needs, imports PyTorch.
    origin: the directory that it was loaded from, if any.
    """

    front_end: FrontEnd
    file: NnetFile
    split: SplitNetwork
    origin: ChainDir | None = field(default=None, repr=False)

    @classmethod
    def of(cls, file: NnetFile, front_end: FrontEnd, subsampling: int) -> "ChainModel":
        """Build the model in memory."""
        split = split_network(file, subsampling)
        scorer = network_scorer(split)
        return cls(
            scorer=scorer,
            transitions=file.transitions,
            subsampling=subsampling,
            front_end=front_end,
            file=file,
            split=split,
        )

    @classmethod
    def load(cls, directory: ChainDir) -> "ChainModel":
        """Load and check the model of a Vosk or Kaldi directory. Its graph is not read."""
        with naming_archive(directory.archive, directory.root):
            file, front_end = read_nnet3(directory.model, directory.front_end_files)
            with concerning(directory.model):
                if not has_older_topology(file.transitions):
                    TransitionStates.of(file.transitions)  # refuses any other topology
                model = cls.of(file, front_end, directory.subsampling)
                _check_scores(model)
        return replace(model, origin=directory)

    @classmethod
    def read(cls, root: Path, options: FrontEndOptions) -> "ChainModel":
        """Read the model of a folder that need not have a graph."""
        path, files, subsampling = find_nnet3(root, options)
        file, front_end = read_nnet3(path, files)
        with concerning(path):
            return cls.of(file, front_end, subsampling)

    @property
    def directory(self) -> ChainDir:
        """The directory of a model that was loaded."""
        assert self.origin
        return self.origin

    @property
    def trainable(self) -> list[str]:
        """The components with weights, from the input up to the output layer."""
        return trainable_components(self.file.nnet)

    @cached_property
    def network(self) -> "ChainNetwork":
        from kaldi_ext.nnet3.network import ChainNetwork

        return ChainNetwork(self.file.nnet, self.subsampling)

    def input_scores(self, given: Inputs) -> Floats:
        """The network's (frames, pdfs) outputs. Each frame has its own i-vector, as in training."""
        return run_whole(self._computation, given)

    def write_parameters(self, parameters: Parameters, copy: Path) -> None:
        """Write the `final.mdl` of a copy. With no parameters, it has the original's bytes."""
        write_nnet_file(self.directory.in_copy(self.directory.model, copy), self.file, parameters)

    @cached_property
    def _computation(self) -> Computation:
        return Computation(self.file.nnet, self.subsampling, NumpyOperations())


def find_nnet3(root: Path, options: FrontEndOptions) -> tuple[Path, FrontEndFiles, int]:
    """Find a folder's nnet3 file, its front end's files, and its frame subsampling factor."""
    if kind_of_folder(root) is ModelKind.VOSK:
        vosk = VoskFolder.read(root)
        require(vosk.model)
        return vosk.model, vosk.front_end_files, vosk.subsampling
    model = root / "final.mdl"
    if not is_nnet3_model(model):
        raise KaldiExtError(f"{model} is no nnet3 network")
    files = find_front_end(root, options, IVECTOR in read_nnet_file(model).nnet.input_dims)
    factor = root / "frame_subsampling_factor"
    return model, files, read_count(factor) if factor.exists() else 1


def read_nnet3(path: Path, files: FrontEndFiles) -> tuple[NnetFile, FrontEnd]:
    """Read any nnet3 model with its front end, and check that the two fit."""
    file = read_nnet_file(path)
    front_end = FrontEnd.read(files)
    with concerning(path):
        inputs = _inputs_of_silence(front_end)
        for name, dim in file.nnet.input_dims.items():
            found = inputs[name].shape[1] if name in inputs else 0
            if found != dim:
                raise KaldiExtError(
                    f"its {name} has {dim} dimensions, and the options give {found}"
                )
    return file, front_end


def read_split_network(directory: Path, model_file: Path | None = None) -> SplitNetwork:
    """Read a Kaldi directory's chain network for stored features, which need no front end."""
    path = model_file or directory / "final.mdl"
    file = read_nnet_file(path)
    require_kaldi_files(directory, "frame_subsampling_factor")
    with concerning(path):
        return split_network(file, read_count(directory / "frame_subsampling_factor"))


def split_network(file: NnetFile, subsampling: int) -> SplitNetwork:
    """Split a network below its output layer. One that is no chain network is refused."""
    network = SplitNetwork.of(file.nnet, subsampling)
    if network.output_layer(1.0).num_pdfs != file.transitions.num_pdfs:
        raise KaldiExtError("its outputs are not the pdfs of its transition model")
    return network


def network_scorer(network: SplitNetwork) -> Scorer[OutputLayer]:
    """The scorer of stored rows: a frame's features, with its i-vector beside them.

    Its log-likelihoods are scaled as by decode.sh's --post-decode-acwt 10.
    """

    def to_bottleneck(rows: Floats) -> Floats:
        return network.bottleneck(checked_input(rows))

    emissions = network.output_layer(LM_WEIGHT)
    return Scorer(emissions, convert=to_bottleneck, input_step=network.below.subsampling)


def _inputs_of_silence(front_end: FrontEnd) -> Inputs:
    features = front_end.features(np.zeros(front_end.rate, np.float32))
    if front_end.cmvn and front_end.cmvn.global_stats.shape[1] != features.shape[1] + 1:
        raise KaldiExtError(f"its CMVN does not fit features of {features.shape[1]} dimensions")
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return front_end.inputs(features)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise KaldiExtError(f"its i-vector extractor holds unusable numbers: {error}") from error


def _check_scores(model: ChainModel) -> None:
    """Run the model on a moment of silence, so that any misfit shows before the work starts."""
    try:
        scores = model.scores(np.zeros(model.rate, np.float32))
    except (KeyError, IndexError, ValueError, TypeError, ZeroDivisionError) as error:
        raise KaldiExtError(f"its layers do not fit together: {error}") from error
    if not np.isfinite(scores).all():
        raise KaldiExtError(f"does not give a finite score for each of its {scores.shape[1]} pdfs")
