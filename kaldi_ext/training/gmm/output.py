"""Writing a trained model's directory."""

from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.acoustic.gmm import GmmFamily
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.kaldi.first_pass import copy_first_pass
from kaldi_ext.directories.kaldi.front_end_files import record_feature_config
from kaldi_ext.directories.kaldi.model_dir import write_model_record
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.parents import write_parents
from kaldi_ext.formats.text import write_integer_lines
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.formats.tree import write_tree
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.options.base import Options
from kaldi_ext.training.gmm.trees import States
from kaldi_ext.types.gmm import Gmm


class TrainedGmms(NamedTuple):
    """A trained GMM. unadapted: for a SAT system, its Gaussians for features before fMLLR."""

    final: Gmm
    unadapted: Gmm | None = None


class ModelWriter(NamedTuple):
    """The writer of the directory of a model that `stage` trained on `corpus`.

    In each method, `occupancies` are (pdfs,), and `facts` go into the directory's record.
    """

    directory: Path
    corpus: Corpus
    stage: str
    options: Options

    def write_gmm(
        self, states: States, occupancies: Floats, gmms: TrainedGmms, **facts: Any
    ) -> None:
        self._write_common(GmmFamily.name, states, occupancies, facts)
        transitions = states.system.transitions
        if gmms.unadapted is not None:
            write_model(self.directory / "final.alimdl", transitions, gmms.unadapted)
        write_model(self.directory / "final.mdl", transitions, gmms.final)

    def write_other(self, family: str, states: States, occupancies: Floats, **facts: Any) -> None:
        """Write all but a family's own parameters: `final.mdl` is the transition model."""
        self._write_common(family, states, occupancies, facts)
        write_transitions(self.directory / "final.mdl", states.system.transitions)
        if self.corpus.feature_chain.has_fmllr:
            copy_first_pass(self.corpus.source, self.directory)

    def _write_common(
        self, family: str, states: States, occupancies: Floats, facts: dict[str, Any]
    ) -> None:
        directory = self.directory
        chain = self.corpus.feature_chain
        write_tree(directory / "tree", states.system.tree)
        if states.parents is not None:
            write_parents(directory / "parents.int", states.parents)
        if states.questions is not None:
            write_integer_lines(directory / "questions.int", states.questions)
        write_array_file(directory / "final.occs", single(occupancies))
        self.corpus.source.carry_forward(directory, self.corpus.lang)
        chain.write(directory)
        record_feature_config(self.corpus.data, directory)
        write_model_record(
            directory, self.stage, family, self.options, fmllr=chain.has_fmllr, **facts
        )
