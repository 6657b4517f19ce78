"""Refine a tree, and nothing more."""

from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.options.kaldi import RefineTreeOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.stage import stage
from kaldi_ext.training.gmm.alignments import write_alignments
from kaldi_ext.training.gmm.output import ModelWriter, TrainedGmms
from kaldi_ext.training.gmm.posteriors import read_posteriors
from kaldi_ext.training.gmm.trees import refine_on_features, refine_on_posteriors


@stage
def refine_tree(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: RefineTreeOptions | None = None,
) -> None:
    """Write a directory with a larger tree, whose pdfs are copies of their parents."""
    options = options or RefineTreeOptions()
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    corpus.check(reads_features=not options.posteriors)
    warn_of_idle_training(options, corpus)
    source = corpus.source
    baseline = source.gmm

    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        if options.posteriors:
            posteriors = read_posteriors(space, corpus, options)
            states = refine_on_posteriors(space, corpus, posteriors, options)
        else:
            states = refine_on_features(space, corpus, options)
        unadapted = source.unadapted_gmm.select(states.parents) if source.is_sat else None
        gmms = TrainedGmms(baseline.select(states.parents), unadapted)

        write_alignments(space, corpus, states.system)
        writer = ModelWriter(space.out, corpus, "refine-tree", options)
        writer.write_gmm(states, states.occupancies, gmms)
