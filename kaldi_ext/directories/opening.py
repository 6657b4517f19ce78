"""Opening whatever a user names as a model: a Vosk, chain or encoder model, or a zip of one."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

from kaldi_ext.directories.chain.archives import naming_archive, unzip
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.kaldi.active_grammar_dir import ActiveGrammarDir
from kaldi_ext.directories.kaldi.chain_dir import KaldiChainDir
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir, is_encoder_dir
from kaldi_ext.directories.kinds import FoundModel, ModelKind, find_model
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.chain import ChainInputOptions

log = logging.getLogger("kaldi_ext")


def unpacked_model(source: Path, scratch: Path) -> FoundModel:
    """The model's folder. A zip is unpacked into a new folder in `scratch`."""
    found = find_model(source)
    if found.kind is not ModelKind.ZIP:
        if found.root != source:
            log.info("the model is %s", found.root)
        return found
    make_folder(scratch)
    directory = Path(tempfile.mkdtemp(prefix="model", dir=scratch))
    unzip(source, directory)
    with naming_archive(source, directory):
        return find_model(directory)


def open_recogniser_dir(
    source: Path, scratch: Path, options: ChainInputOptions | None = None
) -> RecogniserDir:
    """Find the model, read where its parts are, and check each. Its network may be of any kind.

    Only a zip uses `scratch`, which must last as long as the model is used.
    """
    options = options or ChainInputOptions()
    kind, root = unpacked_model(source, scratch)
    archive = source if find_model(source).kind is ModelKind.ZIP else None
    with naming_archive(archive, root):
        directory: RecogniserDir
        if kind is ModelKind.VOSK:
            directory = VoskFolder.read(root)
            _warn_of_idle_options(options, f"the Vosk model {source} has its own")
        elif kind is ModelKind.ACTIVE_GRAMMAR:
            directory = ActiveGrammarDir.read(root, options)
        elif is_encoder_dir(root):
            directory = EncoderDir.read(root, options)
            front_end = replace(options, graph_dir="", lang="")
            _warn_of_idle_options(front_end, f"the encoder model {source} has its own front end")
        else:
            directory = KaldiChainDir.read(root, options)
        directory.check()
    return replace(directory, archive=archive)


def open_chain_dir(
    source: Path, scratch: Path, options: ChainInputOptions | None = None
) -> ChainDir:
    """Open a model as `open_recogniser_dir` does, for work that needs an nnet3 network."""
    directory = open_recogniser_dir(source, scratch, options)
    if not isinstance(directory, ChainDir):
        raise KaldiExtError(f"{source} is an encoder model, and a Vosk or chain model is needed")
    return directory


def _warn_of_idle_options(options: ChainInputOptions, why: str) -> None:
    for name in vars(ChainInputOptions()):
        if getattr(options, name):
            flag = name.replace("_", "-")
            log.warning("--%s has no effect: %s", flag, why)
