"""Rescore a decode directory with the model in the new directory's parent."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment import decode_dir as decoding
from kaldi_ext.experiment.features import FeaturePipeline
from kaldi_ext.experiment.files import check_same_phones, numbered_files, require
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.progress import tracked
from kaldi_ext.experiment.scorer import input_table, open_scorer
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.experiment.workspace import Workspace
from kaldi_ext.formats.tables import LATTICE, read_table, write_table
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.rescore import rescore_lattice
from kaldi_ext.models.lattice import Lattice
from kaldi_ext.options import RescoreOptions
from kaldi_ext.stages.lattices import packed_best_words, write_decode_dir

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class RescoreJob:
    data: Path
    old_dir: Path
    model_dir: Path
    transform_dir: Path | None
    convert: bool
    out: Path
    options: RescoreOptions

    def run(self, number: int) -> dict[str, Any]:
        model, tally, best = ModelDir(self.model_dir), Tally(), {}
        old = ModelDir(decoding.parent_dir(self.old_dir))
        converter = Converter(old.transitions, model.system) if self.convert else None
        source, share = self.old_dir / f"lat.{number}.gz", self.options.old_acoustic_share
        keys = (key for key, _ in read_table(source, LATTICE))
        inputs = self.data, self.transform_dir, number, self.options, keys, self.options.priors
        with (
            open_scorer(model, *inputs) as scorer,
            write_table(self.out / source.name, LATTICE) as write,
        ):
            for key, lattice in tracked(read_table(source, LATTICE)):
                with concerning(f"{source}: key {key}"):
                    lattice = sort_lattice(lattice)
                    length = arc_times(lattice)[1]
                frames = scorer.frames(key, length) if length else None
                # A lattice that is skipped leaves one without words, so any scorer counts errors.
                result = Lattice.linear(np.zeros(0, np.int32))
                if frames is None:
                    tally.skip_missing(key, "input" if length else "path in its lattice")
                elif tally.lengths_agree(key, len(frames), length, "lattice"):
                    scoring = model.transitions, scorer.emissions(key), frames
                    with concerning(f"{source} with {model.path}: key {key}"):
                        lattice = converter.lattice(lattice) if converter else lattice
                        result = rescore_lattice(lattice, *scoring, share, 1 - share)
                write(key, result)
                best[key] = packed_best_words(result, self.options)
        return {
            "tally": asdict(tally),
            "best": best,
            "unadapted": sorted(scorer.unadapted_speakers),
        }


def find_transforms(model: ModelDir, old_dir: Path, given: str) -> Path | None:
    """Where the fMLLR transforms are, if the model needs any."""
    if given:
        numbered_files(Path(given), "trans.{}")
        return Path(given)
    if not model.is_sat:
        return None
    if model.record.get("speakers") and not (old_dir / "trans.1").exists():
        return model.path  # those of the enrolment
    if not (old_dir / "trans.1").exists():
        raise KaldiExtError(
            f"{old_dir / 'trans.1'} is missing, and {model.path} needs fMLLR transforms:"
            " name their directory with --transform-dir"
        )
    numbered_files(old_dir, "trans.{}")
    old_model = decoding.parent_dir(old_dir)
    if not FeaturePipeline.from_dir(model.path).same_as(FeaturePipeline.from_dir(old_model)):
        raise KaldiExtError(
            f"the transforms in {old_dir} are for other features than those of {model.path}:"
            " name the right ones with --transform-dir"
        )
    return old_dir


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
    require(lang, data, old_dir)
    num_jobs = len(numbered_files(old_dir, "lat.{}.gz"))
    old, model = ModelDir(decoding.parent_dir(old_dir)), ModelDir(decoding.parent_dir(new_dir))
    check_same_phones(old.path, lang)
    check_same_phones(old.path, model.path)
    if old.subsampling != model.subsampling:
        raise KaldiExtError(f"{old.path} and {model.path} differ in frame_subsampling_factor")
    transforms = (
        None
        if input_table(model, options)
        else find_transforms(model, old_dir, options.transform_dir)
    )
    convert = not model.system.same_as(old.system)

    def make_lattices(space: Workspace) -> list[dict[str, Any]]:
        job = RescoreJob(data, old_dir, model.path, transforms, convert, space.out, options)
        title = "converting and rescoring the lattices" if convert else "rescoring the lattices"
        results = space.jobs(title, "rescore", job, num_jobs)
        Tally.of_jobs(results).conclude(f"{old_dir} with {data}")
        return results

    write_decode_dir(
        lang, data, new_dir, model, transforms, [old_dir, old.path], options, make_lattices
    )
