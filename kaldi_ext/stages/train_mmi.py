"""Update a GMM discriminatively. It keeps its tree, its size and its alignments."""

import logging
from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.directories.files import numbered_files
from kaldi_ext.directories.kaldi.lang_dir import read_phone_sets
from kaldi_ext.directories.kaldi.lineage import find_questions
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.options.kaldi import MmiOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.stage import stage
from kaldi_ext.steps.train_mmi.passes import count_pdfs, update_by_mmi
from kaldi_ext.training.gmm.output import ModelWriter, TrainedGmms
from kaldi_ext.training.gmm.trees import States

log = logging.getLogger("kaldi_ext")


@stage
def train_mmi(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: MmiOptions | None = None,
) -> None:
    """Move the GMM of `ali_dir` away from the pdfs that compete with each frame."""
    options = options or MmiOptions()
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    corpus.check()
    source = corpus.source
    unadapted = source.unadapted_gmm

    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        counts = space.step("counting pairs of pdfs", lambda: count_pdfs(corpus))
        gmm = update_by_mmi(space, corpus, counts.bigram, options)

        for path in numbered_files(corpus.ali_dir, "ali.{}.gz"):
            copy_file(path, space.out / path.name)
        gmms = TrainedGmms(gmm, unadapted if source.is_sat else None)
        writer = ModelWriter(space.out, corpus, "train-mmi", options)
        writer.write_gmm(_states_of(source), counts.occupancies, gmms)
    log.info("wrote %s: %d pdfs, %d Gaussians", exp_dir, gmm.num_pdfs, len(gmm.weights))


def _states_of(model: ModelDir) -> States:
    path = find_questions(model.path)
    questions = read_phone_sets(path, model.transitions.topology) if path else None
    return States(system=model.system, parents=model.parents, questions=questions)
