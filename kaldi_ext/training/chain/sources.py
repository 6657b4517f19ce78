"""The speech that adapt-nnet and train-nnet are given: to learn from, and to be judged on."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.corpora.sources import JointSource
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.options.speech import LearningOptions

log = logging.getLogger("kaldi_ext")


class Sources(NamedTuple):
    """The sources of <data> with --more-data, of --dev-data, and of --keep-data."""

    new: JointSource
    dev: SpeechSource | None
    old: SpeechSource | None

    @property
    def paths(self) -> list[Path]:
        """The paths of the new speech."""
        return [source.path for source in self.new.sources]

    def files(self) -> list[Path]:
        others = filter(None, (self.dev, self.old))
        return [*self.new.files(), *(file for source in others for file in source.files())]


def find_sources(
    data: Path, options: LearningOptions, keep_data: str = "", **reading: Any
) -> Sources:
    """Open each source, so that a wrong one fails early. `reading` is for the new speech."""
    if options.dev_data and not options.verdict:
        log.warning("--dev-data has no effect with --verdict false")
    paths = [data, *map(Path, options.more_data)]
    new = [SpeechSource(path, options, **reading) for path in paths]
    has_dev = options.dev_data and options.verdict
    dev = SpeechSource(Path(options.dev_data), options) if has_dev else None
    old = SpeechSource(Path(keep_data), options, needs_text=False) if keep_data else None
    return Sources(JointSource(new), dev, old)
