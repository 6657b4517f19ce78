"""Refine a tree, and nothing more."""

from pathlib import Path

from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, write_model_record
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.options import RefineTreeOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.training.activations import posterior_step
from kaldi_ext.steps.training.trees import convert_step, entropy_steps, refine_steps


def refine_tree(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: RefineTreeOptions | None = None,
) -> None:
    """Write a directory with a larger tree, whose pdfs are copies of their parents."""
    options, lang = options or RefineTreeOptions(), Path(lang)
    corpus = Corpus(Path(data), Path(ali_dir))
    corpus.check(lang, reads_features=not options.posteriors)
    warn_of_idle_training(options, corpus)
    source, gmm = corpus.source, corpus.source.gmm
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs(lang), options) as space:
        if options.posteriors:
            width = len(posterior_step(space, corpus, options).class_counts)
            refined = entropy_steps(space, corpus, lang, options, width)
        else:
            refined = refine_steps(space, corpus, lang, options)
        convert_step(space, corpus)
        transitions, parents = refined.system.transitions, refined.parents
        source.carry_forward(space.out, lang)
        if source.is_sat:
            write_model(
                space.out / "final.alimdl", transitions, source.unadapted_gmm.select(parents)
            )
        write_model_record(space.out, "refine-tree", "gmm", options, fmllr=source.is_sat)
        write_model(space.out / "final.mdl", transitions, gmm.select(parents))
