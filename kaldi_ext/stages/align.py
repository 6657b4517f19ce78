"""Forced alignment with any model, in place of steps/align_si.sh and steps/align_fmllr.sh."""

import logging
from pathlib import Path
from typing import Any

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.inputs.transforms import named_transforms
from kaldi_ext.acoustic.registry import MODEL_LAYOUT, family_of
from kaldi_ext.alignment.forced import LANG_FILES
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.decoding.search import jobs_by_speaker
from kaldi_ext.directories.files import check_same_phones, require_kaldi_files
from kaldi_ext.directories.kaldi.model_dir import ModelDir, write_model_record
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.model_kind import read_model_kind
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options.align import AlignOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.align.jobs import AlignInputs, AlignJob, FmllrJob
from kaldi_ext.steps.align.output import copy_transforms, write_system
from kaldi_ext.steps.stage import stage

log = logging.getLogger("kaldi_ext")


@stage
def align(
    data: str | Path,
    lang: str | Path,
    model_dir: str | Path,
    ali_dir: str | Path,
    options: AlignOptions | None = None,
) -> None:
    """Align the transcripts of `data`, and write an alignment directory as Kaldi's scripts do."""
    options = options or AlignOptions()
    data, lang, ali_dir = map(Path, (data, lang, ali_dir))
    model = ModelDir(model_dir)
    family = family_of(model)
    _check(data, lang, family, options)
    stored_transforms, estimates_fmllr = _source_of_fmllr(family, options)
    fmllr = estimates_fmllr or stored_transforms is not None
    num_jobs = jobs_by_speaker(data, options.nj)

    sources = [data, lang, model.path, *([stored_transforms] if stored_transforms else [])]
    with open_workspace(ali_dir, MODEL_LAYOUT, sources, options) as space:
        inputs = AlignInputs(data, lang, model.path, num_jobs, options, space.out)
        model.carry_forward(space.out, lang)
        write_lines(space.out / "num_jobs", [str(num_jobs)])
        if stored_transforms:
            copy_transforms(inputs, stored_transforms)
        if estimates_fmllr:
            parts = space.jobs("estimating fMLLR", "fmllr", FmllrJob(inputs), num_jobs)
            _warn_of_speakers(parts, "have too little speech for fMLLR")

        job = AlignJob(inputs, space.out if fmllr else None)
        tallies, unadapted = zip(*space.jobs("aligning", "align", job, num_jobs), strict=True)
        tally = Tally.total(tallies)
        tally.conclude_corpus(f"{data} with {model.path}", tally.done)
        _warn_of_speakers(list(unadapted), f"have no model of their own in {model.path}")

        stand_in = write_system(space, inputs, family, fmllr)
        failed = {item.name: item.reason for item in tally.left_out}
        kind = read_model_kind(space.out / "final.mdl")
        facts = {"fmllr": fmllr, "aligned_by": str(model.path), "failed": failed}
        write_model_record(space.out, "align", kind, options, stand_in=stand_in, **facts)
    log.info("wrote %s: %d utterances aligned, %d failed", ali_dir, tally.done, len(failed))


def _check(data: Path, lang: Path, family: Family[Any], options: AlignOptions) -> None:
    model = family.directory
    require(data, data / "utt2spk", data / "text")
    require_kaldi_files(lang, *LANG_FILES)
    if family.has_members:
        members = ", ".join(dict.fromkeys(str(m.path) for m in family.combination().members))
        raise KaldiExtError(f"{model.path} is a combination: align with one of {members}")
    check_same_phones(lang, model.path)
    if not family.input_table(options):
        family.check_features(data, options)


def _source_of_fmllr(family: Family[Any], options: AlignOptions) -> tuple[Path | None, bool]:
    """The directory whose transforms are to be taken, and whether new ones are to be estimated."""
    model = family.directory
    if family.table_option() or not family.takes_fmllr:
        if options.transform_dir:
            log.warning("--transform-dir has no effect: %s takes no fMLLR", model.path)
        return None, False
    if options.transform_dir or not (model.is_sat or model.sat_origin):
        return named_transforms(model, options.transform_dir), False
    if family.is_kaldi_gmm and not model.has_speaker_models:
        return None, True
    return model.path, False  # those of the speakers that it was trained on


def _warn_of_speakers(parts: list[list[str]], problem: str) -> None:
    if speakers := [speaker for part in parts for speaker in part]:
        log.warning("%d speakers %s, such as %s", len(speakers), problem, speakers[0])
