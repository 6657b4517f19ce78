"""Adapt to speakers by soft tying: the speaker-independent model gives the prototypes."""

import logging
from pathlib import Path
from typing import Any

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.registry import MODEL_LAYOUT, family_of
from kaldi_ext.directories.files import check_same_phones
from kaldi_ext.directories.kaldi.feature_files import refuse_unsupported
from kaldi_ext.directories.kaldi.first_pass import copy_first_pass
from kaldi_ext.directories.kaldi.front_end_files import record_feature_config
from kaldi_ext.directories.kaldi.model_dir import ModelDir, write_model_record
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options.kaldi import AdaptOptions, IvectorOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.adapt.enrolment import (
    choose_enrolment_nu,
    gather_enrolment,
    model_numbers,
    speaker_file,
    write_adapted_models,
)
from kaldi_ext.steps.idle_options import Rule, warn_of_idle
from kaldi_ext.steps.stage import stage

log = logging.getLogger("kaldi_ext")


@stage
def adapt(
    enrol_data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: AdaptOptions | None = None,
) -> None:
    """Write the model with one more for each enrolled speaker, or one model for all the speech."""
    options = options or AdaptOptions()
    corpus = Corpus(Path(enrol_data), Path(lang), Path(ali_dir))
    corpus.check(reads_features=not (options.posteriors or options.labels))
    model = ModelDir(options.model_dir or ali_dir)
    _check_model(model, corpus, options)

    inputs = [corpus.data, corpus.lang, corpus.ali_dir, model.path]
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, inputs, options) as space:
        enrolment = gather_enrolment(space, corpus, model, options)
        num_jobs = min(corpus.num_jobs, len(enrolment.files))
        facts: dict[str, Any] = {}
        nu = options.nu
        if nu is None:
            nu, scores = choose_enrolment_nu(space, model, enrolment, options, num_jobs)
            facts["held_out_by_nu"] = list(scores.items())
        write_adapted_models(space, model, enrolment, nu, options, num_jobs)

        # The adapted model has the enrolment's transforms, if both kinds of features take any.
        own_chain = FeatureChain.read(model.path)
        if own_chain.source.takes_fmllr and corpus.feature_chain.source.takes_fmllr:
            origin = corpus.source
            chain = corpus.feature_chain
        else:
            origin = model
            chain = own_chain.with_transforms(model.training_transforms)
        origin.carry_forward(space.out, corpus.lang)
        chain.write(space.out)
        record_feature_config(corpus.data, space.out)
        if chain.has_fmllr and not family_of(model).is_kaldi_gmm:
            copy_first_pass(origin, space.out)
        if options.per_speaker:
            lines = [
                f"{speaker} {speaker_file(model, number)}"
                for speaker, number in model_numbers(corpus, per_speaker=True).items()
                if number in enrolment.files
            ]
            write_lines(space.out / "spk2model", lines)
            facts["speakers"] = len(lines)
        if "model" in model.record:
            facts["model"] = model.record["model"]
        write_model_record(
            space.out, "adapt", model.family, options, fmllr=chain.has_fmllr, nu=nu, **facts
        )
    log.info("wrote %s", exp_dir)


def _check_model(model: ModelDir, corpus: Corpus, options: AdaptOptions) -> None:
    """Validate the model, so that one that cannot be adapted fails before any job starts."""
    check_same_phones(corpus.lang, model.path)
    if model.has_speaker_models:
        raise KaldiExtError(
            f"{model.path} is adapted to speakers already: name the model that it came from"
        )
    family = family_of(model)
    family.speaker_models()  # fails if the family has none
    if not family.takes_fmllr:
        family.check_features(corpus.data, IvectorOptions())
    elif not family.input_table(options):
        refuse_unsupported(model.path)
        enrolled = corpus.feature_chain
        if enrolled.source.takes_fmllr and not family.feature_chain.same_as(enrolled):
            raise KaldiExtError(f"{model.path} and {corpus.ali_dir} have different features")
        needs_fmllr = model.is_sat or (options.model_dir and model.sat_origin)
        if needs_fmllr and not corpus.feature_chain.has_fmllr:
            raise KaldiExtError(
                f"{corpus.ali_dir / 'trans.1'} is missing: align with steps/align_fmllr.sh"
            )
    warn_of_idle(options, Rule(not family.is_kaldi_gmm, "move_prototypes", "for a tied model"))
