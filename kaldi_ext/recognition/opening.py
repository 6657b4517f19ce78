"""What --teacher names: a Vosk or chain model, or a Whisper or CTC model, here or on a hub."""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.encoder.cache import teacher_folder
from kaldi_ext.acoustic.encoder.importing import may_be_on_hub
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.kinds import kind_of_folder, models_at
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet
from kaldi_ext.recognition.labels import Teacher
from kaldi_ext.recognition.specs import ChainTeacher
from kaldi_ext.runner.identity import files_of

_HEAD_BYTES = 1 << 24


class FoundTeacher(NamedTuple):
    """A teacher that is ready to load, in a job too. Of the last three, one is set.

    digest: changes with the model, and with anything else that changes its labels.
    language: Whisper's code, which is empty until it has been guessed, or a CTC model's adapter.
    whisper: a folder in CTranslate2's form.  ctc: a folder, or a name on the hub.
    """

    name: str
    digest: str
    language: str = ""
    chain: ChainDir | None = None
    whisper: Path | None = None
    ctc: str = ""

    @property
    def must_guess_language(self) -> bool:
        return bool(self.whisper) and not self.language

    def writing(self, language: str) -> "FoundTeacher":
        """This Whisper, whose language was open, with one of its codes."""
        if not language:
            return self
        return self._replace(digest=f"{self.digest}-{language}", language=language)

    def has_gpu(self) -> bool:
        if self.whisper:
            import ctranslate2

            return ctranslate2.get_cuda_device_count() > 0
        if self.ctc:
            import torch

            return torch.cuda.is_available()
        return False

    def load(self) -> Teacher:
        if self.chain:
            return ChainTeacher(self.chain)
        if self.whisper:
            from kaldi_ext.recognition.whisper.recogniser import WhisperTeacher

            return WhisperTeacher(self.whisper, self.language)
        from kaldi_ext.recognition.ctc import CtcTeacher

        return CtcTeacher(self.ctc, self.language)


def _digest(files: Iterable[Path], setting: str = "") -> str:
    """By their sizes and both ends, so that a copy has the same one, and gigabytes go unread."""
    digest = hashlib.sha256(setting.encode())
    for path in files:
        size = path.stat().st_size
        digest.update(str(size).encode())
        with open(path, "rb") as stream:
            digest.update(stream.read(_HEAD_BYTES))
            stream.seek(max(size - _HEAD_BYTES, 0))
            digest.update(stream.read())
    return digest.hexdigest()[:24]


def chain_teacher(name: str, directory: ChainDir) -> FoundTeacher:
    graph = directory.needed_graph()
    files = filter(None, [directory.model, graph.fst, graph.grammar])
    setting = str(directory.decoder_options) if isinstance(directory, VoskFolder) else ""
    return FoundTeacher(name, _digest(files, setting), chain=directory)


def _hub_digest(name: str, adapter: str = "") -> str:
    """Of a folder's files, but for the adapters of other languages, or of a name on the hub."""
    files = [
        path
        for path in files_of(Path(name))
        if not path.name.startswith("adapter.") or path.stem == f"adapter.{adapter}"
    ]
    return _digest(files, adapter if Path(name).is_dir() else name + adapter)


def _converted_whisper(name: str, digest: str) -> Path:
    """It is converted once, and kept in the cache."""
    from kaldi_ext.recognition.whisper.folder import convert

    target = teacher_folder(digest)
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            convert(name, Path(scratch, "model"))
            with suppress(OSError):  # another run was quicker
                os.rename(Path(scratch, "model"), target)
    return target


def _hub_teacher(name: str, language: str) -> FoundTeacher:
    with needing_nnet("this teacher"):
        import transformers

        from kaldi_ext.acoustic.encoder.hub import WHISPER, loading
        from kaldi_ext.recognition.ctc import ctc_adapter
        from kaldi_ext.recognition.whisper.folder import WEIGHTS, whisper_language

    if (Path(name) / WEIGHTS).exists():
        digest = _hub_digest(name)
        folder = Path(name).absolute()
    else:
        with loading():
            config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
            if type(config) in transformers.MODEL_FOR_CTC_MAPPING:
                adapter = ctc_adapter(name, language)
                return FoundTeacher(name, _hub_digest(name, adapter), adapter, ctc=name)
            if config.model_type != WHISPER:
                raise KaldiExtError(f"is a {config.model_type} model: give Whisper or a CTC model")
            digest = _hub_digest(name)
            folder = _converted_whisper(name, digest)
    return FoundTeacher(name, digest, whisper=folder).writing(whisper_language(folder, language))


def find_teacher(name: str, language: str, scratch: Path) -> FoundTeacher:
    """language: the one that the teacher is to write, if known. Only a zip uses `scratch`."""
    source = Path(name)
    with concerning(f"--teacher {name}"):
        if not source.exists() and not may_be_on_hub(source):
            raise KaldiExtError("is missing")
        has_hub_files = (source / "config.json").exists() and not kind_of_folder(source)
        if has_hub_files or not source.exists():
            return _hub_teacher(name, language)
        if source.is_dir() and not models_at(source):
            raise KaldiExtError("has no final.mdl, am/final.mdl or config.json, so it is no model")
        return chain_teacher(name, open_chain_dir(source, scratch))
