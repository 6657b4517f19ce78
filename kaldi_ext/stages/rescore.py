"""Rescore a decode directory with the model in the new directory's parent."""

import logging
from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.registry import chosen_model, family_of
from kaldi_ext.decoding.headroom import report_headroom
from kaldi_ext.decoding.inputs import lattice_inputs, warn_of_unscaled_costs
from kaldi_ext.decoding.lattices import finish_decode_dir, warn_of_unadapted
from kaldi_ext.decoding.rescoring import rescore_lattices
from kaldi_ext.directories.files import check_same_phones, parent_dir
from kaldi_ext.directories.kaldi.combination import Combination, Member
from kaldi_ext.directories.kaldi.decode_dir import (
    DECODE_LAYOUT,
    check_scoring,
    refuse_model_dir,
    run_recipe_scorer,
    uses_recipe_scorer,
)
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.kaldi.scoring_unit import with_scoring_unit
from kaldi_ext.directories.kaldi.sweep import middle_weight
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.kaldi import RescoreOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_decoding
from kaldi_ext.steps.stage import stage

log = logging.getLogger("kaldi_ext")


@stage
def rescore(
    lang: str | Path,
    data: str | Path,
    old_decode_dir: str | Path,
    new_decode_dir: str | Path,
    options: RescoreOptions | None = None,
) -> None:
    """Convert the lattices if the trees differ, give them new acoustic scores, and score them."""
    options = options or RescoreOptions()
    lang, data, old_dir, new_dir = map(Path, (lang, data, old_decode_dir, new_decode_dir))
    refuse_model_dir(new_dir)
    inputs = lattice_inputs(lang, data, old_dir, parent_dir(new_dir), options)
    if not options.skip_scoring:
        options = with_scoring_unit(options, lang, data, old_dir)
    check_scoring(lang, data, old_dir, options)

    old = ModelDir(parent_dir(old_dir))
    model = chosen_model(parent_dir(new_dir), options)
    share = family_of(model).old_acoustic_share
    if share and not options.is_set("old_acoustic_share"):
        log.info("--old-acoustic-share is %g, as the model asks", share)
        options = replace(options, old_acoustic_share=share)
    combination = _combination(model, options)
    if len(combination.members) == 1 and model.has_same_tying(old):
        inputs = replace(inputs, convert=False)
    else:
        _ = model.system  # converting needs the new model's tree, and never the old one's
    check_same_phones(lang, model.path)
    warn_of_idle_decoding(options, model)
    if combination.old_weight:
        warn_of_unscaled_costs(inputs)

    sources = [lang, data, model.path, old_dir, old.path]
    if inputs.transform_dir:
        sources.append(inputs.transform_dir)
    if inputs.ivectors.online_ivector_dir:
        sources.append(Path(inputs.ivectors.online_ivector_dir))
    with open_workspace(new_dir, DECODE_LAYOUT, sources, options) as space:
        parts = rescore_lattices(space, inputs, combination, options)
        warn_of_unadapted(parts, model.path)
        finish_decode_dir(space, lang, data, parts, inputs.transform_dir, options)
    if uses_recipe_scorer(options):
        run_recipe_scorer(lang, data, new_dir, options.cmd, options)
    if family_of(model).reports_headroom:
        report_headroom(lang, data, old_dir, new_dir, model.path, options.score_by)


def _combination(model: ModelDir, options: RescoreOptions) -> Combination:
    """The model's combination, with --old-acoustic-share, --self-adapt and the sweep applied."""
    family = family_of(model)
    stored = family.combination()
    if options.self_adapt and not family.can_self_adapt:
        raise KaldiExtError(
            f"--self-adapt is for GMMs and chain networks, and not for the {family.name} model"
            f" in {model.path}"
        )
    old_share = options.old_acoustic_share
    scale = (1 - old_share) * stored.scale
    members = [
        Member(member.path, scale * member.weight, member.self_adapt or options.self_adapt)
        for member in stored.members
    ]
    sweep_is_set = options.is_set("min_lmwt") or options.is_set("max_lmwt")
    lm_weight = middle_weight(options) if sweep_is_set else stored.lm_weight
    return Combination(members, old_share + scale * stored.old_weight, lm_weight=lm_weight)
