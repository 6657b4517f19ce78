"""Kaldi's own pipeline as a source of features."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import RECORD
from kaldi_ext.directories.kaldi.feature_files import PROJECTION, refuse_unsupported
from kaldi_ext.directories.kaldi.front_end_files import find_stock_features
from kaldi_ext.directories.kaldi.lineage import lda_origin, tree_origins
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.features.pipeline import (
    FeaturePipeline,
    cmvn_stats_of,
    copy_pipeline,
    has_idle_splice_opts,
    read_pipeline,
)
from kaldi_ext.features.source import FeatureFrontEnd, FeatureSource
from kaldi_ext.features.stored_features import StoredFeatures
from kaldi_ext.formats.gmm import read_feature_dim
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.options.kaldi import FrontEndOptions, IvectorOptions
from kaldi_ext.types.frames import checked_frames

log = logging.getLogger("kaldi_ext")


class PipelineRows:
    """A data directory's stored features, through a pipeline."""

    def __init__(self, pipeline: FeaturePipeline, data: Path) -> None:
        self._pipeline = pipeline
        self.stored = StoredFeatures(data, pipeline.norm_means)

    def get(self, key: str) -> Floats | None:
        raw = self.stored.get(key)
        if raw is None:
            return None
        stats = self.stored.cmvn_stats(key)
        with concerning(self.stored.subject(key)), np.errstate(all="ignore"):
            return checked_frames(self._pipeline.apply(raw, stats))


class _RowsOfDoubtfulPipeline(PipelineRows):
    """The rows for a directory that may have lost its LDA matrix, as their dimension tells."""

    def __init__(self, pipeline: FeaturePipeline, data: Path, model: Path) -> None:
        super().__init__(pipeline, data)
        self._model = model
        self._dim = read_feature_dim(model)

    def get(self, key: str) -> Floats | None:
        frames = super().get(key)
        if frames is not None and self._dim not in (None, frames.shape[1]):
            raise KaldiExtError(
                f"{self._model.with_name('final.mat')} is missing: the directory has splice_opts,"
                f" and deltas give {frames.shape[1]} dimensions for a model of {self._dim}"
            )
        return frames


def _has_fitting_lda(directory: Path) -> bool:
    """Whether its `final.mat` can take spliced frames. A stray or broken one proves nothing."""
    try:
        pipeline = read_pipeline(directory)
    except KaldiExtError:
        return False
    num_frames = pipeline.left_context + 1 + pipeline.right_context
    # An affine matrix has one more column.
    return pipeline.lda is not None and pipeline.lda.shape[1] % num_frames <= 1


@dataclass(frozen=True)
class StockSource(FeatureSource):
    """The pipeline that the files of `directory` state.

    They are parsed when first needed: a model that reads a table only passes them on.
    """

    directory: Path

    @cached_property
    def pipeline(self) -> FeaturePipeline:
        return read_pipeline(self.directory)

    def check(self) -> None:
        refuse_unsupported(self.directory)
        super().check()
        self._refuse_lost_lda()
        if has_idle_splice_opts(self.directory):
            log.warning(
                "%s is ignored, as by Kaldi: without final.mat the features are deltas",
                self.directory / "splice_opts",
            )

    def _refuse_lost_lda(self) -> None:
        """Refuse an LDA model without its matrix, as steps/combine_ali_dirs.sh leaves it."""
        model = self.directory / "final.mdl"
        is_ours = any((self.directory / name).exists() for name in (RECORD, PROJECTION))
        if self.pipeline.lda is not None or is_ours or not model.exists():
            return
        if not (dim := read_feature_dim(model)):
            return
        missing = f"{self.directory / 'final.mat'} is missing"
        origin = lda_origin(self.directory)
        if origin and _has_fitting_lda(origin):
            raise KaldiExtError(
                f"{missing}: the model is that of {origin}, which has LDA. Copy final.mat and"
                " splice_opts from there"
            )
        if dim % self.pipeline.num_delta_blocks and not (self.directory / "delta_opts").exists():
            raise KaldiExtError(
                f"{missing}: deltas cannot give the model's {dim} dimensions. Copy final.mat and"
                " splice_opts from where it was trained"
            )

    def describe(self) -> str:
        return "deltas" if self.pipeline.lda is None else "LDA"

    def open(self, data: Path, ivectors: IvectorOptions) -> PipelineRows:
        refuse_unsupported(self.directory)
        self._refuse_lost_lda()
        model = self.directory / "final.mdl"
        if has_idle_splice_opts(self.directory) and model.exists():
            return _RowsOfDoubtfulPipeline(self.pipeline, data, model)
        return PipelineRows(self.pipeline, data)

    def front_end(self, options: FrontEndOptions) -> FeatureFrontEnd:
        """MFCCs, filterbanks or PLP features, through the pipeline."""
        from kaldi_ext.features.front_end import FeatureExtractor  # the base install lacks it

        refuse_unsupported(self.directory)
        self._refuse_lost_lda()
        files = find_stock_features(self.directory, options)
        extractor = FeatureExtractor(files.kind, files.feature_config)

        def features(samples: Floats, stats: Floats | None) -> Floats | None:
            raw = extractor.compute(samples)
            if not len(raw):
                return None
            return self.pipeline.apply(raw, cmvn_stats_of(raw) if stats is None else stats)

        def cmvn_stats(samples: Floats) -> Floats:
            return cmvn_stats_of(extractor.compute(samples))

        return FeatureFrontEnd(extractor.rate, extractor.frame_seconds, features, cmvn_stats)

    def write(self, directory: Path) -> None:
        copy_pipeline(self.directory, directory)
        # The alignment scripts leave the basis of the transforms in the training directory.
        for home in self.directory, *tree_origins(self.directory):
            if (home / "fmllr.basis").exists():
                copy_file(home / "fmllr.basis", directory / "fmllr.basis")
                break
