"""What a model's name or path is: a Vosk, Kaldi or encoder model, or Whisper or CTC."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.checks import check_present
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.files import parent_dir
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir, is_encoder_dir
from kaldi_ext.directories.kaldi.model_dir import NNET3, ModelDir
from kaldi_ext.directories.kinds import ModelKind, find_model, is_hub_model
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet
from kaldi_ext.options.base import Options, option_names
from kaldi_ext.options.chain import ChainInputOptions, LmWeightOptions
from kaldi_ext.recognition.recogniser import RecogniserSpec
from kaldi_ext.recognition.specs import ChainSpec, CtcSpec, FolderSpec, WhisperSpec, files_digest
from kaldi_ext.runner.identity import files_of

log = logging.getLogger("kaldi_ext")


def find_recogniser(
    name: str | Path,
    scratch: Path,
    language: str = "",
    options: ChainInputOptions | None = None,
    weights: LmWeightOptions | None = None,
) -> RecogniserSpec:
    """Find and check the model. language: the one that it is to write, if that is known.

    Only a zip uses `scratch`, which must last as long as the model is used.
    """
    options = options or ChainInputOptions()
    weights = weights or LmWeightOptions()
    if is_hub_model(name):
        with concerning(name):
            spec = _hub_spec(str(name), language)
        warn_of_idle(options, ChainInputOptions, name)
    elif (model := _local_model(Path(name))) and model.family != NNET3:
        from kaldi_ext.recognition.kaldi_dir import KaldiDirSpec  # Vosk starts without it

        return KaldiDirSpec.find(model, options, weights, str(name))
    else:
        path = model.path if model else Path(name)
        spec = folder_spec(open_recogniser_dir(path, scratch, options), str(name))
    warn_of_idle(weights, LmWeightOptions, name)
    return spec


def folder_spec(directory: RecogniserDir, name: str = "") -> FolderSpec:
    """The recogniser of a folder that has been opened."""
    if isinstance(directory, ChainDir):
        return ChainSpec(directory, name=name)
    from kaldi_ext.recognition.encoder import EncoderSpec  # Vosk starts without it

    assert isinstance(directory, EncoderDir)
    return EncoderSpec(directory, name=name)


def warn_of_idle(options: Options, group: type[Options], model: str | Path) -> None:
    for name in filter(options.is_set, option_names(group)):
        log.warning("--%s has no effect on %s", name.replace("_", "-"), model)


def _local_model(path: Path) -> ModelDir | None:
    """The Kaldi directory at `path`, if any. For `improve`'s combination, it is the one above."""
    kind, root = find_model(path)
    if kind is not ModelKind.KALDI or is_encoder_dir(root):
        return None
    check_present(root / "final.mdl")
    model = ModelDir(root)
    above = parent_dir(root)
    if model.family == "combination" and (above / "final.mdl").exists():
        log.warning("%s is a combination, which only `rescore` runs: %s is used", root, above)
        return ModelDir(above)
    return model


def _hub_config(name: str) -> Any:
    """The configuration of a model from `transformers`. A converted Whisper has none."""
    folder = Path(name)
    try:
        with needing_nnet("such a model"):
            import transformers

            from kaldi_ext.acoustic.encoder.hub import loading
            from kaldi_ext.recognition.whisper.folder import WEIGHTS
        if (folder / WEIGHTS).exists():
            return None
        with loading():
            return transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
    except KaldiExtError as error:
        if folder.exists():
            raise
        cause = error if isinstance(error.__cause__, ImportError) else "the hub gave no such model"
        raise KaldiExtError(
            f"is missing: no folder has this name. If you meant Hugging Face: {cause}"
        ) from error


def ctc_spec(name: str, language: str) -> CtcSpec | None:
    """The greedy recogniser of a model from `transformers`, if its kind can have a CTC head."""
    config = _hub_config(name)
    import transformers

    from kaldi_ext.acoustic.encoder.hub import loading
    from kaldi_ext.recognition.ctc import ctc_adapter

    with loading():
        if type(config) not in transformers.MODEL_FOR_CTC_MAPPING:
            return None
        adapter = ctc_adapter(name, language)
        return CtcSpec(_hub_digest(name, adapter), name=name, language=adapter)


def _hub_spec(name: str, language: str) -> RecogniserSpec:
    if spec := ctc_spec(name, language):
        return spec
    from kaldi_ext.acoustic.encoder.hub import WHISPER, loading
    from kaldi_ext.recognition.whisper.folder import whisper_language

    config = _hub_config(name)
    if config is not None and config.model_type != WHISPER:
        raise KaldiExtError(f"is a {config.model_type} model: give Whisper or a CTC model")
    with loading():
        digest = _hub_digest(name)
        folder = Path(name).absolute() if config is None else _converted_whisper(name, digest)
    return WhisperSpec(folder, digest, name=name, language=whisper_language(folder, language))


def _hub_digest(name: str, adapter: str = "") -> str:
    """A hash of a folder's files, but for other languages' adapters, or of a name on the hub."""
    files = [
        path
        for path in files_of(Path(name))
        if not path.name.startswith("adapter.") or path.stem == f"adapter.{adapter}"
    ]
    return files_digest(files, adapter if Path(name).is_dir() else name + adapter)


def _converted_whisper(name: str, digest: str) -> Path:
    """The model's folder in CTranslate2's form. It is converted once, and kept in the cache."""
    from kaldi_ext.acoustic.encoder.cache import teacher_folder
    from kaldi_ext.recognition.whisper.folder import convert

    target = teacher_folder(digest)
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=target.parent) as scratch:
            convert(name, Path(scratch, "model"))
            with suppress(OSError):  # another run was quicker
                os.rename(Path(scratch, "model"), target)
    return target
