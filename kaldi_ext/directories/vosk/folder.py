"""A Vosk model's folder, read as Vosk's `src/model.cc` reads it."""

import logging
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.copying import whole_model
from kaldi_ext.directories.chain.parts import ExtractorFiles, FrontEndFiles, GraphFiles
from kaldi_ext.directories.vosk.checks import check_configs, check_rescore, check_rnnlm
from kaldi_ext.directories.vosk.configs import (
    ASSUMED_SUBSAMPLING,
    FIRST_LAYOUT_OPTIONS,
    mended_decoder_options,
    read_decoder_options,
    write_decoder_options,
)
from kaldi_ext.errors import KaldiExtError, require

log = logging.getLogger("kaldi_ext")

_SILENCE_WEIGHT = 0.001
_RESCORERS = {"rescore": "G.carpa", "rnnlm": "final.raw"}  # with the file that Vosk looks for


@dataclass(frozen=True, kw_only=True)
class VoskFolder(ChainDir):
    """A Vosk model's folder.

    decoder_config: `conf/model.conf`. The first layout has none, and no folders but `ivector`.
    decoder_options: by their names without the dashes, such as `acoustic-scale`.
    mended_options: those among them that the file lacks, and that Vosk fails without.
    """

    is_vosk: ClassVar[bool] = True

    graph: GraphFiles
    decoder_config: Path | None
    decoder_options: dict[str, str]
    mended_options: dict[str, str]

    @classmethod
    def read(cls, root: Path) -> "VoskFolder":
        """Find the parts of a Vosk model. The graph is not opened, and so may be missing."""
        if _has_first_layout(root):
            am = conf = root
            graph = GraphFiles.find(root, "word_boundary.int")
            config, options = None, dict(FIRST_LAYOUT_OPTIONS)
        else:
            am, conf = root / "am", root / "conf"
            graph = GraphFiles.find(root / "graph")
            config = conf / "model.conf"
            require(config)
            options = read_decoder_options(config)
        mended = mended_decoder_options(options, am / "final.mdl", graph)
        options |= mended
        subsampling = int(options.get("frame-subsampling-factor", "1"))
        return cls(
            root=root,
            model=am / "final.mdl",
            graph=graph,
            front_end_files=_front_end_files(root, am, conf, subsampling),
            subsampling=subsampling,
            silence_phones=[int(phone) for phone in options["endpoint.silence-phones"].split(":")],
            decoder_config=config,
            decoder_options=options,
            mended_options=mended,
        )

    @property
    def rescorers(self) -> list[str]:
        return [name for name, file in _RESCORERS.items() if (self.root / name / file).exists()]

    def check(self) -> None:
        check_configs(self.decoder_config, self.front_end_files)
        super().check()
        if "rescore" in self.rescorers:
            check_rescore(self.root / "rescore")
        if "rnnlm" in self.rescorers:
            check_rnnlm(self.root / "rnnlm")
        for name, value in self.mended_options.items():
            log.warning(
                "%s lacks --%s=%s, which is assumed here: stock Vosk fails without that line",
                *(self.decoder_config, name, value),
            )
        if self.subsampling != ASSUMED_SUBSAMPLING:
            log.warning(
                "%s has the frame subsampling factor %d, and stock Vosk assumes %d: its word times"
                " will be wrong, and with a lower factor it can abort. kaldi-ext is not affected",
                *(self.root, self.subsampling, ASSUMED_SUBSAMPLING),
            )

    def copy_to(self, target: Path, without: Collection[Path] = ()) -> None:
        """Copy the model with the mended options, so that stock Vosk can run it."""
        super().copy_to(target, without)
        if self.decoder_config and self.mended_options:
            write_decoder_options(self.in_copy(self.decoder_config, target), self.decoder_options)

    def _sources(self) -> list[Path]:
        return [self.root]

    def _files(self) -> Iterator[Path]:
        return whole_model(self.root)


def _has_first_layout(root: Path) -> bool:
    """Whether Vosk reads a folder in its first layout. It prefers the present one."""
    present = [(root / name).exists() for name in ("am/final.mdl", "conf/model.conf")]
    first = [(root / name).exists() for name in ("final.mdl", "mfcc.conf")]
    return not all(present) and (all(first) or not any(present))


def _front_end_files(root: Path, am: Path, conf: Path, subsampling: int) -> FrontEndFiles:
    def existing(path: Path) -> Path | None:
        return path if path.exists() else None

    if (root / "final.ie").exists() and not (root / "ivector").exists():
        raise KaldiExtError(f"{root} was unpacked without its folders: name the zip itself")
    kind = "fbank" if conf != root and not (conf / "mfcc.conf").exists() else "mfcc"
    if not (conf / f"{kind}.conf").exists():
        raise KaldiExtError(f"{conf / 'mfcc.conf'} is missing")
    ivector = root / "ivector"
    extractor = ExtractorFiles(ivector, ivector / "splice.conf", ivector / "online_cmvn.conf")
    files = FrontEndFiles(
        kind,
        conf / f"{kind}.conf",
        pitch_config=existing(conf / "pitch.conf"),
        cmvn_stats=existing(am / "global_cmvn.stats"),
        extractor=extractor if (ivector / "final.ie").exists() else None,
    )
    return as_vosk_reads(files, subsampling)


def as_vosk_reads(files: FrontEndFiles, subsampling: int) -> FrontEndFiles:
    """A front end with the settings that Vosk fixes itself, whatever a recipe says."""
    extractor = files.extractor and replace(files.extractor, config=None, normalises_input=False)
    silence_weight = _SILENCE_WEIGHT if subsampling == ASSUMED_SUBSAMPLING else 1.0
    return replace(files, cmvn_config=None, extractor=extractor, silence_weight=silence_weight)
