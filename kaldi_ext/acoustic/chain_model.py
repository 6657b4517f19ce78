"""A chain model, loaded and checked: its network, its graph and its words."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.chain.archives import naming_archive
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.formats.fst import read_fst, read_word_labels
from kaldi_ext.formats.nnet3_model import NnetFile, read_nnet_file, write_nnet_file
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.graphs.lexicon import Lexicon
from kaldi_ext.graphs.older_topology import has_older_topology, restate_by_graph, restate_by_tree
from kaldi_ext.graphs.pronunciations import pronunciation_graph
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.nnet3.components import trainable_components
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.operations import NumpyOperations
from kaldi_ext.nnet3.utterances import run_whole
from kaldi_ext.types.nnet3 import OUTPUT, Parameters, Term
from kaldi_ext.types.transitions import TransitionModel

if TYPE_CHECKING:
    from kaldi_ext.nnet3.network import ChainNetwork


class _Words(NamedTuple):
    """As the properties of `ChainModel`."""

    units: TransitionStates
    lexicon: Lexicon
    word_ids: dict[str, int]
    words: dict[int, str]


@dataclass(frozen=True, eq=False)
class ChainModel:
    """It scores in numpy. Only `network`, which training needs, imports PyTorch."""

    directory: ChainDir
    file: NnetFile
    front_end: FrontEnd

    @classmethod
    def load(cls, directory: ChainDir, with_lexicon: bool = True) -> "ChainModel":
        """Unless `with_lexicon`, the graph is read only when the words are first asked for."""
        with naming_archive(directory.archive, directory.root):
            file = read_nnet_file(directory.model)
            front_end = FrontEnd.read(directory.front_end_files)
            with concerning(directory.model):
                model = cls(directory, file, front_end)
                if not has_older_topology(file.transitions):
                    _ = model.units
                _check_network(model)
            if with_lexicon:
                _ = model.lexicon
        return model

    @cached_property
    def units(self) -> TransitionStates:
        """Those of the older topology are known only with the graph, and have its new labels."""
        transitions = self.file.transitions
        return (
            self._words.units
            if has_older_topology(transitions)
            else TransitionStates.of(transitions)
        )

    @property
    def lexicon(self) -> Lexicon:
        return self._words.lexicon

    @property
    def word_ids(self) -> dict[str, int]:
        """The labels of the words that `lexicon` can say."""
        return self._words.word_ids

    @property
    def words(self) -> dict[int, str]:
        """The words of lattices, by their ids."""
        return self._words.words

    @property
    def output_seconds(self) -> float:
        """The time between two outputs of the network."""
        return self.directory.subsampling * self.front_end.spectra.frame_seconds

    @property
    def trainable(self) -> list[str]:
        """The components with weights, from the input up to the output layer."""
        return trainable_components(self.file.nnet)

    @cached_property
    def network(self) -> "ChainNetwork":
        from kaldi_ext.nnet3.network import ChainNetwork

        return ChainNetwork(self.file.nnet, self.directory.subsampling)

    def scores(self, inputs: Inputs) -> Floats:
        """(outputs, pdfs) of one utterance, from what `front_end.inputs` gives."""
        return run_whole(self._computation, inputs)

    def write_parameters(self, parameters: Parameters, copy: Path) -> None:
        """Write the `final.mdl` of a copy. With no parameters, it has the original's bytes."""
        write_nnet_file(self.directory.in_copy(self.directory.model, copy), self.file, parameters)

    @cached_property
    def _computation(self) -> Computation:
        return Computation(self.file.nnet, self.directory.subsampling, NumpyOperations())

    @cached_property
    def _words(self) -> _Words:
        directory = self.directory
        if directory.lang_files:
            return _read_lang(directory.lang_files, self.file.transitions, directory.silence_phones)
        return _read_graph(directory.needed_graph(), self.file.transitions)


def _check_network(model: ChainModel) -> None:
    """Run it on a moment of silence, so that any misfit shows before the work starts."""
    nnet = model.file.nnet
    front_end = model.front_end
    num_pdfs = model.file.transitions.num_pdfs
    features = front_end.features(np.zeros(front_end.spectra.rate, np.float32))
    if front_end.cmvn and front_end.cmvn.global_stats.shape[1] != features.shape[1] + 1:
        raise KaldiExtError(f"its CMVN does not fit features of {features.shape[1]} dimensions")
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            inputs = front_end.inputs(features)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise KaldiExtError(f"its i-vector extractor holds unusable numbers: {error}") from error
    for name, dim in nnet.input_dims.items():
        if inputs[name].shape[1] != dim:
            raise KaldiExtError(
                f"its {name} has {dim} dimensions, and the options give {inputs[name].shape[1]}"
            )
    last_layer = [name for name, n in nnet.nodes.items() if [n.component] == model.trainable[-1:]]
    if [((Term(name),),) for name in last_layer] != [nnet.nodes[OUTPUT].descriptor]:
        raise KaldiExtError("does not end in an affine layer, as chain networks do")
    try:
        scores = model.scores(inputs)
    except (KeyError, IndexError, ValueError, TypeError, ZeroDivisionError) as error:
        raise KaldiExtError(f"its layers do not fit together: {error}") from error
    if scores.shape[1] != num_pdfs or not np.isfinite(scores).all():
        raise KaldiExtError(f"does not give a finite score for each of its {num_pdfs} pdfs")


def _word_ids(symbols: dict[int, str], lexicon: Lexicon) -> dict[str, int]:
    spoken = lexicon.word_ids()
    return {word: number for number, word in symbols.items() if number in spoken}


def _read_graph(files: GraphFiles, transitions: TransitionModel) -> _Words:
    graph = read_fst(files.fst)
    if has_older_topology(transitions):
        with concerning(files.fst):
            transitions, graph = restate_by_graph(transitions, graph)
    units = TransitionStates.of(transitions)
    symbols = words = files.words()
    # Lookahead renumbers the words of HCLr.fst, and Gr.fst turns them back.
    if files.grammar and (labels := read_word_labels(files.grammar)):
        symbols = {labels[number]: word for number, word in words.items() if number in labels}
    lexicon = Lexicon(graph, units)
    return _Words(units, lexicon, _word_ids(symbols, lexicon), words)


def _read_lang(files: LangFiles, transitions: TransitionModel, silent: list[int]) -> _Words:
    words, entries, silence = files.read(transitions.topology.phones, silent)
    tree = read_tree(files.tree)
    with concerning(files.tree):
        if has_older_topology(transitions):
            transitions = restate_by_tree(transitions, tree)
        units = TransitionStates.of(transitions)
        lexicon = Lexicon(pronunciation_graph(tree, units, entries, silence), units)
    return _Words(units, lexicon, _word_ids(words, lexicon), words)
