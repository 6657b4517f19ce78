"""Where a Kaldi recipe defines the inputs of a network.

A directory from `prepare_online_decoding.sh` has all its settings in its own `conf`. Those files
name each other by absolute paths, which break when it is moved, so only their options are read.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from kaldi_ext.directories.chain.parts import ExtractorFiles, FrontEndFiles, read_dotted_options
from kaldi_ext.directories.kaldi.feature_files import CONFIG_DIR
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_options
from kaldi_ext.options.kaldi import FrontEndOptions

_MAX_RECIPE_DEPTH = 3  # as of exp/chain/tdnn
_STOCK_CONFIGS = [f"{CONFIG_DIR}/{kind}.conf" for kind in ("mfcc", "fbank", "plp")]
_PITCH_CONFIGS = [f"{CONFIG_DIR}/{kind}.conf" for kind in ("pitch", "online_pitch")]


def the_one(candidates: list[Path], what: str, flag: str, root: Path) -> Path:
    if len(candidates) != 1:
        found = " and ".join(map(str, candidates)) or "none"
        raise KaldiExtError(f"{root}: name its {what} with {flag}; found {found}")
    return candidates[0]


def _first(paths: Iterable[Path]) -> Path | None:
    return next((path for path in paths if path.exists()), None)


def _in_recipe(root: Path, name: str) -> Path | None:
    """A file of the recipe that `root` lies in, or else of the working directory."""
    return _first(place / name for place in [*root.absolute().parents[:_MAX_RECIPE_DEPTH], Path()])


def online_options(root: Path) -> dict[str, str]:
    path = root / "conf/online.conf"
    return read_dotted_options(path) if path.exists() else {}


def _find_extractor_dir(root: Path) -> Path:
    """The extractor that prepare_online_decoding.sh copied in, or exp/nnet3*/extractor."""
    if (root / "ivector_extractor").is_dir():
        return root / "ivector_extractor"
    found = sorted(root.absolute().parent.parent.glob("nnet3*/extractor"))
    if (root / "final.ie.id").exists():
        wanted = (root / "final.ie.id").read_bytes()
        stamps = {path: path / "final.ie.id" for path in found}
        found = [
            p for p, stamp in stamps.items() if stamp.exists() and stamp.read_bytes() == wanted
        ]
    return the_one(found, "i-vector extractor", "--extractor-dir", root)


def given_extractor(directory: Path) -> ExtractorFiles:
    """The files of an i-vector extractor, as train_ivector_extractor.sh leaves them."""
    return ExtractorFiles(
        directory,
        directory / "splice_opts",
        directory / "online_cmvn.conf",
        normalises_input=(directory / "online_cmvn_iextractor").exists(),
    )


def _find_extractor(root: Path) -> ExtractorFiles:
    files = given_extractor(_find_extractor_dir(root))
    if not (root / "ivector_extractor").is_dir():
        return files
    return replace(
        files,
        splice_config=_first([root / "conf/splice.conf"]) or files.splice_config,
        cmvn_config=_first([root / "conf/online_cmvn.conf"]) or files.cmvn_config,
        config=_first([root / "conf/ivector_extractor.conf"]),
    )


def _find_feature_config(root: Path) -> Path:
    kind = online_options(root).get("feature-type")
    if kind not in (None, "mfcc", "fbank"):
        raise KaldiExtError(f"{root / 'conf/online.conf'}: {kind} features are not supported")
    own = [root / f"conf/{name}.conf" for name in ([kind] if kind else ["mfcc", "fbank"])]
    found = [path for path in own if path.exists()]
    if not found:
        hires = _first([root / "conf/mfcc_hires.conf"]) or _in_recipe(root, "conf/mfcc_hires.conf")
        found = [hires] if hires else []
    return the_one(found, "features' options", "--feature-config", root)


def cmvn_config(root: Path) -> Path | None:
    """The network's CMVN options: `cmvn_opts`, the file that it names, or the online ones."""
    path = root / "cmvn_opts"
    if not path.exists():
        return _first([root / "conf/online_cmvn.conf"]) if (root / "online_cmvn").exists() else None
    named = read_options(path).get("config")
    return (_first([Path(named)]) or _in_recipe(root, named) or Path(named)) if named else path


def _online_cmvn(root: Path) -> tuple[Path | None, Path | None]:
    """The statistics and options of online CMVN, if steps/nnet3/decode.sh would use it."""
    config = cmvn_config(root)
    if (root / "online_cmvn").exists():
        return root / "global_cmvn.stats", config
    if config and read_options(config).get("norm-means", "").lower() not in ("false", "f", "0"):
        raise KaldiExtError(f"{config}: CMVN by speaker is not supported, only online CMVN or none")
    return None, None


def with_features(config: Path, pitch_config: Path | None) -> FrontEndFiles:
    require(config)
    return FrontEndFiles("fbank" if "fbank" in config.name else "mfcc", config, pitch_config)


def _existing(root: Path, names: list[str]) -> list[Path]:
    return [root / name for name in names if (root / name).exists()]


def _stock_configs(root: Path) -> list[Path]:
    """The options of MFCCs, filterbanks or PLP that `root` has, or else its recipe."""
    own = _existing(root, _STOCK_CONFIGS)
    return own or [path for name in _STOCK_CONFIGS if (path := _in_recipe(root, name))]


def record_feature_config(data: Path, model_dir: Path) -> None:
    """Copy the options of the features of `data` to a model, so that it works anywhere.

    make_mfcc.sh and its kin leave them in `data`. Failing that, the model keeps those that came
    with its alignments, or gets the recipe's if there is no choice.
    """
    configs = _stock_configs(data)
    is_recorded = bool(_existing(data, _STOCK_CONFIGS))
    if len(configs) != 1 or (not is_recorded and _existing(model_dir, _STOCK_CONFIGS)):
        return
    for inherited in _existing(model_dir, _STOCK_CONFIGS + _PITCH_CONFIGS):
        inherited.unlink()
    (model_dir / CONFIG_DIR).mkdir(exist_ok=True)
    for path in configs + _existing(data, _PITCH_CONFIGS):
        copy_file(path, model_dir / CONFIG_DIR / path.name)


def find_stock_features(root: Path, options: FrontEndOptions) -> FrontEndFiles:
    """The options of a GMM's features: those given, or else its own, or else the recipe's."""
    if options.pitch_config or options.extractor_dir:
        raise KaldiExtError(f"{root}: pitch and i-vectors are computed only for chain networks")
    if pitch := _existing(root, _PITCH_CONFIGS):
        raise KaldiExtError(f"{pitch[0]}: pitch is computed only for chain networks")
    given = options.feature_config
    config = Path(
        given or the_one(_stock_configs(root), "features' options", "--feature-config", root)
    )
    files = with_features(config, None)
    return replace(files, kind="plp") if "plp" in config.name else files


def find_front_end(root: Path, options: FrontEndOptions, has_ivectors: bool) -> FrontEndFiles:
    """A front end's files: those that `options` name, or else where Kaldi's recipes put them."""
    config = Path(options.feature_config or _find_feature_config(root))
    pitch = options.pitch_config or _first([root / "conf/online_pitch.conf"])
    files = with_features(config, Path(pitch) if pitch else None)
    if has_ivectors:
        given = options.extractor_dir
        extractor = given_extractor(Path(given)) if given else _find_extractor(root)
        files = replace(files, extractor=extractor)
    stats, cmvn = _online_cmvn(root)
    return replace(files, cmvn_stats=stats, cmvn_config=cmvn)
