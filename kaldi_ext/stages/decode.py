"""A full search with any model: our log-likelihoods, piped into Kaldi's decoder."""

import logging
import shlex
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.decode_dir import check_scoring, refuse_model_dir
from kaldi_ext.experiment.files import parent_dir, read_count, require
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.experiment.transforms import named_transforms
from kaldi_ext.families.scorer import input_table, open_scorer
from kaldi_ext.formats.tables import LATTICE, MATRIX, read_table, write_table
from kaldi_ext.formats.text import read_map
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.lattice.phones import phone_starts
from kaldi_ext.models.transitions import MAX_PDFS
from kaldi_ext.options import DecodeOptions
from kaldi_ext.runner.jobs import usable_cores
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.decoding.lattices import packed_best_words, write_decode_dir

log = logging.getLogger("kaldi_ext")
DECODER = "latgen-faster-mapped"


def split_by_speaker(speakers: dict[str, str], count: int) -> list[list[str]]:
    """The utterances of each job, divided as utils/split_data.sh divides them."""
    groups: dict[str, list[str]] = {}
    for key in sorted(speakers):
        groups.setdefault(speakers[key], []).append(key)
    ordered = list(groups.values())
    before = np.cumsum([0, *map(len, ordered)])
    cuts, moved = [-(-job * len(ordered) // count) for job in range(count + 1)], True
    while moved:  # a cut moves by one speaker whenever that evens out the jobs on its two sides
        moved = False
        for job in range(count):
            for cut, step in (job + 1, -1), (job, 1):
                if 0 < cut < count and cuts[job] < cuts[job + 1]:
                    sides = before[cuts[cut - 1]] + before[cuts[cut + 1]]
                    if abs(sides - 2 * before[cuts[cut] + step]) < abs(
                        sides - 2 * before[cuts[cut]]
                    ):
                        cuts[cut], moved = cuts[cut] + step, True
    return [
        sorted(key for keys in ordered[cuts[j] : cuts[j + 1]] for key in keys) for j in range(count)
    ]


@dataclass(frozen=True)
class DecodeJob:
    graph_dir: Path
    data: Path
    model_dir: Path
    transform_dir: Path | None
    decoder: str
    count: int
    out: Path
    options: DecodeOptions

    def run(self, number: int) -> dict[str, Any]:
        model, options, tally = ModelDir(self.model_dir), self.options, Tally()
        keys = split_by_speaker(read_map(self.data / "utt2spk"), self.count)[number - 1]
        lattices = self.out / f"lat.{number}.gz"
        command = [
            self.decoder,
            f"--acoustic-scale={options.acwt}",
            f"--beam={options.beam}",
            f"--lattice-beam={options.lattice_beam}",
            f"--max-active={options.max_active}",
            "--allow-partial=true",
            *(
                str(path.absolute())
                for path in (model.path / "final.mdl", self.graph_dir / "HCLG.fst")
            ),
            "ark:-",
            "ark:-",
        ]
        pipe = f"ark:| {shlex.join(command)} | gzip -1n > {shlex.quote(str(lattices))}"
        with (
            open_scorer(
                model, self.data, self.transform_dir, number, options, keys, options.priors
            ) as scorer,
            write_table(pipe, MATRIX) as write,
        ):
            for key in tracked(keys):
                if (frames := scorer.frames(key)) is None:
                    tally.skip_missing(key, "input")
                    continue
                with concerning(f"{self.data} with {model.path}: key {key}"):
                    likelihoods = scorer.emissions(key).log_likelihoods(frames)
                write(key, likelihoods)
        best = {}
        for key, lattice in read_table(lattices, LATTICE):
            with concerning(f"{self.graph_dir} with {model.path}: key {key}"):
                phone_starts(
                    sort_lattice(lattice), model.transitions
                )  # fails on another model's graph
            best[key] = packed_best_words(lattice, options)
        tally.done, tally.missing = len(best), len(keys) - len(best)
        return {
            "tally": asdict(tally),
            "best": best,
            "unadapted": sorted(scorer.unadapted_speakers),
        }


def decode(
    graph_dir: str | Path,
    data: str | Path,
    decode_dir: str | Path,
    options: DecodeOptions | None = None,
) -> None:
    """Decode with the model in the decode directory's parent, and score the lattices."""
    options = options or DecodeOptions()
    graph_dir, data, decode_dir = map(Path, (graph_dir, data, decode_dir))
    refuse_model_dir(decode_dir)
    require(graph_dir / "HCLG.fst", data / "utt2spk")
    if not (decoder := shutil.which(DECODER)):
        raise KaldiExtError(f"decode needs Kaldi's {DECODER} on the PATH: source your path.sh")
    model = ModelDir(parent_dir(decode_dir))
    if (path := graph_dir / "num_pdfs").exists() and read_count(
        path, MAX_PDFS
    ) != model.transitions.num_pdfs:
        raise KaldiExtError(f"{graph_dir} was not made for {model.path}: they differ in their pdfs")
    transforms = None
    if not input_table(model, options):
        model.check_features()
        transforms = named_transforms(model, options.transform_dir)
    count, speakers = options.nj or usable_cores(), len(set(read_map(data / "utt2spk").values()))
    if not speakers:
        raise KaldiExtError(f"{data / 'utt2spk'} is empty")
    if count > speakers:
        log.log(
            logging.WARNING if options.nj else logging.INFO,
            "%d jobs, not %d: one for each speaker",
            speakers,
            count,
        )
        count = speakers

    check_scoring(graph_dir, data, None, options)

    def make_lattices(space: Workspace) -> list[dict[str, Any]]:
        job = DecodeJob(graph_dir, data, model.path, transforms, decoder, count, space.out, options)
        results = space.jobs("decoding", "decode", job, count)
        Tally.of_jobs(results).conclude(data)
        return results

    write_decode_dir(
        graph_dir, data, decode_dir, model, transforms, [graph_dir], options, make_lattices
    )
