"""The jobs of `align`: each speaker's fMLLR transform, and then the alignments."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.data_scorer import open_scorer
from kaldi_ext.acoustic.inputs.features import Features
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.alignment.forced import ForcedAligner
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.decoding.search import split_by_speaker
from kaldi_ext.directories.kaldi.lang_dir import phone_list
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import concerning
from kaldi_ext.estimation.fmllr import MIN_COUNT, FmllrStats, accumulate_fmllr, estimate_fmllr
from kaldi_ext.features.stored_features import StoredFeatures
from kaldi_ext.formats.tables import ALIGNMENT, MATRIX, write_table
from kaldi_ext.formats.text import read_map, read_word_lists
from kaldi_ext.options.align import AlignOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.types.posterior import Posterior


@dataclass(frozen=True)
class AlignInputs:
    """The checked inputs of `align`, and the folder `out` that it fills."""

    data: Path
    lang: Path
    model_dir: Path
    num_jobs: int
    options: AlignOptions
    out: Path

    def speakers(self, job: int) -> dict[str, list[str]]:
        """The utterances of each of a job's speakers, as in Kaldi's split of the data."""
        speaker_of = read_map(self.data / "utt2spk")
        keys_of: dict[str, list[str]] = {}
        for key in split_by_speaker(speaker_of, self.num_jobs)[job - 1]:
            keys_of.setdefault(speaker_of[key], []).append(key)
        return keys_of


@dataclass(frozen=True)
class FmllrJob:
    """A job that writes `trans.N` from a first pass with `final.alimdl`, as align_fmllr.sh does.

    It returns the speakers who have too little speech for a transform.
    """

    inputs: AlignInputs

    def run(self, number: int) -> list[str]:
        inputs = self.inputs
        model = ModelDir(inputs.model_dir)
        aligner = ForcedAligner(inputs.lang, model, inputs.options)
        features = Features(inputs.data, model.path, ivectors=inputs.options)
        texts = read_word_lists(inputs.data / "text")
        ids = model.transitions.ids
        is_speech = ~np.isin(ids.phone, phone_list(inputs.lang, "silence"))

        def statistics(key: str) -> FmllrStats:
            frames = features.get(key)
            if frames is not None:
                frames = frames[:: model.subsampling]
            with concerning(f"{inputs.data} with {model.path}: key {key}"):
                alignment = aligner.align(key, texts.get(key), model.unadapted_gmm, frames)
            if frames is None or alignment is None:
                return FmllrStats.zeros(model.gmm.dim)
            speech = is_speech[alignment]
            occupancy = Posterior.from_alignment(ids.pdf[alignment[speech]])
            return accumulate_fmllr(model.gmm, frames[speech], occupancy, model.unadapted_gmm)

        unadapted = []
        with write_table(inputs.out / f"trans.{number}", MATRIX) as write:
            for speaker, keys in tracked(inputs.speakers(number).items()):
                stats = sum(map(statistics, keys), FmllrStats.zeros(model.gmm.dim))
                write(speaker, estimate_fmllr(stats))
                if stats.count <= MIN_COUNT:
                    unadapted.append(speaker)
        return unadapted


@dataclass(frozen=True)
class AlignJob:
    """A job that writes `ali.N.gz`.

    It returns its count of utterances, and the speakers for whom `adapt` left no model.
    """

    inputs: AlignInputs
    transform_dir: Path | None

    def run(self, number: int) -> tuple[Tally, list[str]]:
        inputs = self.inputs
        options = inputs.options
        model = ModelDir(inputs.model_dir)
        texts = read_word_lists(inputs.data / "text")
        aligner = ForcedAligner(inputs.lang, model, options, chain.from_iterable(texts.values()))
        keys = sorted(key for keys in inputs.speakers(number).values() for key in keys)
        data = inputs.data
        # An alignment must be as long as the features, which a table need not be.
        reads_table = bool(family_of(model).table_option())
        has_features = (data / "feats.scp").exists()
        stored = StoredFeatures(data, needs_cmvn=False) if reads_table and has_features else None
        with (
            open_scorer(
                model,
                data,
                self.transform_dir,
                number,
                options,
                keys,
                options.priors,
                options,
                aligner.tally,
            ) as scorer,
            write_table(inputs.out / f"ali.{number}.gz", ALIGNMENT) as write,
        ):
            for key in tracked(keys):
                features = stored.get(key) if stored else None
                length = None if features is None else len(features[:: model.subsampling])
                frames = scorer.frames(key, length)
                if length and frames is not None and len(frames) != length:
                    aligner.skip(key, "input of another length than the features")
                    continue
                with concerning(f"{data} with {model.path}: key {key}"):
                    alignment = aligner.align(key, texts.get(key), scorer.emissions(key), frames)
                if alignment is not None:
                    write(key, alignment)
        return aligner.tally, sorted(scorer.unadapted_speakers)
