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
from kaldi_ext.experiment.scorer import open_scorer
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.experiment.workspace import open_workspace
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.tables import LATTICE, read_table, write_table
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.rescore import rescore_lattice
from kaldi_ext.models.lattice import Lattice
from kaldi_ext.options import RescoreOptions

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
        settings, share = (
            list(decoding.sweep(self.options).values()),
            self.options.old_acoustic_share,
        )
        source = self.old_dir / f"lat.{number}.gz"
        with (
            open_scorer(model, self.data, self.transform_dir, number) as scorer,
            write_table(self.out / source.name, LATTICE) as write,
        ):
            for key, lattice in read_table(source, LATTICE):
                # A lattice that is skipped leaves one without words, so any scorer counts errors.
                result = Lattice.linear(np.zeros(0, np.int32))
                prepared = scorer.prepare(key)
                with concerning(f"{source}: key {key}"):
                    lattice = sort_lattice(lattice)
                    length = arc_times(lattice)[1]
                    if prepared is None or not length:
                        tally.skip_missing(key, "input" if length else "path in its lattice")
                    elif tally.lengths_agree(key, len(prepared[1]), length, "lattice"):
                        lattice = converter.lattice(lattice) if converter else lattice
                        result = rescore_lattice(
                            lattice, model.transitions, *prepared, share, 1 - share
                        )
                write(key, result)
                best[key] = [" ".join(map(str, words)) for words in best_words(result, settings)]
        return {"tally": asdict(tally), "best": best}


def find_transforms(model: ModelDir, old_dir: Path, given: str) -> Path | None:
    """Where the fMLLR transforms are, if the model needs any."""
    if given:
        numbered_files(Path(given), "trans.{}")
        return Path(given)
    if not model.is_sat:
        return None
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
    for first, second in (lang, model.path), (lang, old.path), (old.path, model.path):
        check_same_phones(first, second)
    decoding.check_scoring(lang, data, options)
    transforms = find_transforms(model, old_dir, options.transform_dir)
    convert = not model.system.same_as(old.system)
    inputs = [lang, data, old_dir, old.path, model.path, transforms or old_dir]
    with open_workspace(new_dir, decoding.DECODE_LAYOUT, inputs, options) as space:
        job = RescoreJob(data, old_dir, model.path, transforms, convert, space.out, options)
        title = "converting and rescoring the lattices" if convert else "rescoring the lattices"
        results = space.jobs(title, "rescore", job, num_jobs)
        Tally.of_jobs(results).conclude(f"{old_dir} with {data}")
        if settings := list(decoding.sweep(options)):
            best = {
                key: [map(int, words.split()) for words in paths]
                for result in results
                for key, paths in result["best"].items()
            }
            decoding.write_scores(space.out, new_dir, data, settings, decoding.spell(lang, best))
        if transforms and len(files := numbered_files(transforms, "trans.{}")) == num_jobs:
            for path in files:
                copy_file(path, space.out / path.name)
        write_lines(space.out / "num_jobs", [str(num_jobs)])
    if decoding.uses_recipe_scorer(options):
        decoding.run_recipe_scorer(lang, data, new_dir, options.cmd, options)
