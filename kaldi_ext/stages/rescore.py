"""Rescore a decode directory with the model in the new directory's parent."""

import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment import decode_dir as decoding
from kaldi_ext.experiment.combination import Combination, Member, read_combination
from kaldi_ext.experiment.files import check_same_phones, numbered_files, parent_dir, require
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.sweep import middle_weight
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.experiment.transforms import find_transforms
from kaldi_ext.families.scorer import input_table
from kaldi_ext.formats.tables import LATTICE, write_table
from kaldi_ext.models.lattice import Lattice
from kaldi_ext.options import RescoreOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.decoding.lattices import packed_best_words, write_decode_dir
from kaldi_ext.steps.decoding.members import LatticeInputs, MemberScorer

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class RescoreJob:
    inputs: LatticeInputs
    model_dir: Path
    out: Path
    lm_weight: float
    options: RescoreOptions

    def run(self, number: int) -> dict[str, Any]:
        combination = _combination(ModelDir(self.model_dir), self.options, self.lm_weight)
        best = {}
        with (
            MemberScorer(combination, self.inputs, number, self.options) as lattices,
            write_table(self.out / f"lat.{number}.gz", LATTICE) as write,
        ):
            for scored in lattices:
                # A lattice that is skipped leaves one without words, so any scorer counts errors.
                result = Lattice.linear(np.zeros(0, np.int32))
                if scored.lattice:
                    result = scored.weighted(combination.factors)
                write(scored.key, result)
                best[scored.key] = packed_best_words(result, self.options)
        return {
            "tally": asdict(lattices.tally),
            "best": best,
            "unadapted": lattices.unadapted_speakers,
            "alone": lattices.num_alone,
        }


def _combination(model: ModelDir, options: RescoreOptions, lm_weight: float) -> Combination:
    if options.self_adapt and model.family != "gmm":
        raise KaldiExtError(
            f"--self-adapt is for GMMs, and {model.path} has a {model.family} model"
        )
    members, old_weight, scale, _ = read_combination(model)
    share = options.old_acoustic_share
    members = [
        Member(path, (1 - share) * scale * weight, self_adapt or options.self_adapt)
        for path, weight, self_adapt in members
    ]
    return Combination(members, share + (1 - share) * scale * old_weight, lm_weight=lm_weight)


def lattice_inputs(
    lang: Path, data: Path, old_dir: Path, model: ModelDir, options: RescoreOptions | None = None
) -> LatticeInputs:
    """Check that `model` can rescore the lattices of `old_dir`, and find its transforms."""
    options = options or RescoreOptions()
    require(lang, data, old_dir)
    numbered_files(old_dir, "lat.{}.gz")
    old = ModelDir(parent_dir(old_dir))
    check_same_phones(old.path, lang)
    check_same_phones(old.path, model.path)
    if old.subsampling != model.subsampling:
        raise KaldiExtError(f"{old.path} and {model.path} differ in frame_subsampling_factor")
    if input_table(model, options):
        return LatticeInputs(lang, data, old_dir, None)
    model.check_features()
    return LatticeInputs(
        lang, data, old_dir, find_transforms(model, old_dir, options.transform_dir)
    )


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
    decoding.refuse_model_dir(new_dir)
    require(lang, data, old_dir)
    num_jobs = len(numbered_files(old_dir, "lat.{}.gz"))
    old, model = ModelDir(parent_dir(old_dir)), ModelDir(parent_dir(new_dir))
    inputs = lattice_inputs(lang, data, old_dir, model, options)
    decoding.check_scoring(lang, data, old_dir, options)
    sweep_is_set = options.is_set("min_lmwt") or options.is_set("max_lmwt")
    lm_weight = middle_weight(options) if sweep_is_set else read_combination(model).lm_weight
    if len(_combination(model, options, lm_weight).members) == 1 and model.system.same_as(
        old.system
    ):
        inputs = replace(inputs, convert=False)

    def make_lattices(space: Workspace) -> list[dict[str, Any]]:
        job = RescoreJob(inputs, model.path, space.out, lm_weight, options)
        title = "converting and rescoring" if inputs.convert else "rescoring"
        results = space.jobs(f"{title} the lattices", "rescore", job, num_jobs)
        Tally.of_jobs(results).conclude(f"{old_dir} with {data}")
        if alone := sum(result["alone"] for result in results):
            log.warning(
                "self-adaptation leaves %d utterances as they are: it learns from their speaker's"
                " other utterances, and by %s there are none beside them",
                *(alone, data / "utt2spk"),
            )
        return results

    sources = [old_dir, old.path]
    write_decode_dir(
        lang, data, new_dir, model, inputs.transform_dir, sources, options, make_lattices
    )
