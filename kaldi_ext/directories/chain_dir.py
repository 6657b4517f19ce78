"""Where the parts of a chain model lie: in a Vosk folder of either layout, or a Kaldi recipe."""

import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.directories.chain.parts import ExtractorFiles
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.features.front_end import (
    FrontEnd,
    Pitch,
    Spectra,
    read_online_cmvn,
)
from kaldi_ext.features.front_end import read_extractor as _read_extractor
from kaldi_ext.formats.text import read_lines, read_options
from kaldi_ext.nnet3.ivectors import OnlineCmvn
from kaldi_ext.options import FrontEndOptions

_VOSK_SILENCE_WEIGHT = 0.001
_MAX_RECIPE_DEPTH = 3  # as of exp/chain/tdnn
_OLD_VOSK_SILENCE = "1:2:3:4:5:6:7:8:9:10"


@dataclass(frozen=True)
class ChainDir:
    root: Path
    model: Path
    graph_dir: Path | None
    front_end: FrontEnd
    subsampling: int
    silence_phones: list[int]
    is_vosk: bool
    sources: tuple[Path, ...]  # all that is read
    lang: Path | None = None


def is_vosk_folder(root: Path) -> bool:
    """As Vosk tells: by the files of its present layout, or of its first."""
    layouts = ("am/final.mdl", "conf/model.conf"), ("final.mdl", "mfcc.conf")
    return any(all((root / name).exists() for name in names) for names in layouts)


def unpack(archive: Path, directory: Path) -> Path:
    """Unzip a Vosk model into `directory`, and return its folder there."""
    try:
        with zipfile.ZipFile(archive) as zipped:
            zipped.extractall(directory)
    except (zipfile.BadZipFile, zipfile.zlib.error) as error:  # type: ignore[attr-defined]
        raise KaldiExtError(f"{archive}: expected a model's folder or its zip: {error}") from error
    folders = [path for path in [directory, *directory.rglob("*")] if is_vosk_folder(path)]
    if len(folders) != 1:
        raise KaldiExtError(f"{archive} holds {len(folders)} Vosk models, and one is needed")
    return folders[0]


def read_extractor(directory: Path, splice: str):  # type: ignore[no-untyped-def]
    return _read_extractor(
        ExtractorFiles(directory, directory / splice, directory / "online_cmvn.conf")
    )


def _spectra(conf: Path) -> Spectra:
    for kind in "mfcc", "fbank":
        if (conf / f"{kind}.conf").exists():
            return Spectra(kind, conf / f"{kind}.conf")
    raise KaldiExtError(f"{conf} has neither mfcc.conf nor fbank.conf")


def _decoder_options(path: Path) -> dict[str, str]:
    """One to a line, with names such as `--endpoint.silence-phones`."""
    lines = (line.partition("#")[0].partition("=") for _, line in read_lines(path))
    return {name.removeprefix("--").replace("_", "-"): value.strip() for name, _, value in lines}


def read_vosk_folder(root: Path) -> ChainDir:
    if (root / "am/final.mdl").exists():
        am, conf, graph = root / "am", root / "conf", root / "graph"
        decoding = _decoder_options(conf / "model.conf")
    else:
        am = conf = graph = root
        decoding = {"frame-subsampling-factor": "3", "endpoint.silence-phones": _OLD_VOSK_SILENCE}
    try:
        subsampling = int(decoding.get("frame-subsampling-factor", "1"))
        silence = [int(p) for p in decoding.get("endpoint.silence-phones", "").split(":") if p]
    except ValueError as error:
        raise KaldiExtError(f"{conf / 'model.conf'}: {error}") from error
    if subsampling < 1:
        raise KaldiExtError(f"{conf / 'model.conf'}: --frame-subsampling-factor is below 1")

    front_end = FrontEnd(_spectra(conf), silence_weight=_VOSK_SILENCE_WEIGHT if silence else 1.0)
    if (conf / "pitch.conf").exists():
        front_end = replace(front_end, pitch=Pitch(conf / "pitch.conf"))
    if (am / "global_cmvn.stats").exists():
        front_end = replace(front_end, cmvn=read_online_cmvn(am / "global_cmvn.stats", None))
    if (root / "ivector/final.ie").exists():
        front_end = replace(front_end, extractor=read_extractor(root / "ivector", "splice.conf"))
    return ChainDir(
        root, am / "final.mdl", graph, front_end, subsampling, silence or [1], True, (root,)
    )


def _the_one(candidates: list[Path], what: str, flag: str, root: Path) -> Path:
    if len(candidates) != 1:
        found = " and ".join(map(str, candidates)) or "none"
        raise KaldiExtError(f"{root}: name its {what} with {flag}; found {found}")
    return candidates[0]


def _find_extractor_dir(root: Path) -> Path:
    """prepare_online_decoding.sh copies it in. Otherwise it is in exp/nnet3*/extractor."""
    if (root / "ivector_extractor").is_dir():
        return root / "ivector_extractor"
    found = sorted(root.absolute().parent.parent.glob("nnet3*/extractor"))
    if (root / "final.ie.id").exists():
        wanted = (root / "final.ie.id").read_bytes()
        stamps = {path: path / "final.ie.id" for path in found}
        found = [
            p for p, stamp in stamps.items() if stamp.exists() and stamp.read_bytes() == wanted
        ]
    return _the_one(found, "i-vector extractor", "--extractor-dir", root)


def _find_feature_config(root: Path) -> Path:
    """The directory's own, or that of the recipe that it lies in, or of the working directory."""
    own = [path for path in (root / "conf/mfcc.conf", root / "conf/fbank.conf") if path.exists()]
    places = [*root.absolute().parents[:_MAX_RECIPE_DEPTH], Path()]
    recipes = [path for place in places if (path := place / "conf/mfcc_hires.conf").exists()]
    return _the_one(own or recipes[:1], "features' options", "--feature-config", root)


def cmvn_config(root: Path) -> Path:
    """`cmvn_opts`, or the file that it names. It need not exist."""
    path = root / "cmvn_opts"
    return Path(read_options(path).get("config", path)) if path.exists() else path


def network_cmvn(root: Path) -> OnlineCmvn | None:
    """As steps/nnet3/decode.sh chooses."""
    path = cmvn_config(root)
    options = read_options(path) if (root / "cmvn_opts").exists() else {"norm-means": "false"}
    if (root / "online_cmvn").exists():
        return read_online_cmvn(root / "global_cmvn.stats", path if path.exists() else None)
    if options.get("norm-means") != "false":
        raise KaldiExtError(f"{path}: CMVN by speaker is not supported, only online CMVN or none")
    return None


class FrontEndFiles(NamedTuple):
    """Where the front end of a network in a Kaldi recipe is defined."""

    feature_config: Path
    pitch_config: Path | None
    extractor_dir: Path | None

    @classmethod
    def find(cls, root: Path, options: FrontEndOptions, has_ivectors: bool) -> "FrontEndFiles":
        """The parts that `options` do not name are looked for where Kaldi's recipes put them."""
        config = Path(options.feature_config or _find_feature_config(root))
        require(config)
        pitch = options.pitch_config or next(root.glob("conf/online_pitch.conf"), None)
        extractor_dir = None
        if has_ivectors:
            extractor_dir = Path(options.extractor_dir or _find_extractor_dir(root))
        return cls(config, Path(pitch) if pitch else None, extractor_dir)

    @property
    def kind(self) -> str:
        return "fbank" if "fbank" in self.feature_config.name else "mfcc"

    def read(self, root: Path) -> FrontEnd:
        front_end = FrontEnd(Spectra(self.kind, self.feature_config), cmvn=network_cmvn(root))
        if self.pitch_config:
            front_end = replace(front_end, pitch=Pitch(self.pitch_config))
        if self.extractor_dir:
            extractor = read_extractor(self.extractor_dir, "splice_opts")
            if (self.extractor_dir / "online_cmvn_iextractor").exists():
                extractor = replace(extractor, online_cmvn_iextractor=True)
            front_end = replace(front_end, extractor=extractor)
        return front_end
