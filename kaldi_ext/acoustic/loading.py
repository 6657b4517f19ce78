"""Loading the acoustic model of any folder that holds a whole recogniser."""

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.encoder_family import EncoderFamily
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.directories.chain.archives import naming_archive
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.options.kaldi import FrontEndOptions


def load_acoustic_model(directory: RecogniserDir, device: str = "cpu") -> AcousticModel:
    """Load and check the folder's model, ready to score audio. Only an encoder uses `device`."""
    if isinstance(directory, ChainDir):
        return ChainModel.load(directory)
    with naming_archive(directory.archive, directory.root):
        return EncoderFamily(ModelDir(directory.root)).load_for_audio(FrontEndOptions(), device)
