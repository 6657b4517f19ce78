"""The tiny chain models that Kaldi trained on made-up speech, in each layout."""

import re
import shutil
import tarfile
from contextlib import chdir
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import kaldiio
import numpy as np
import soundfile
import voices

import kaldi_ext as kx
from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.lexicon import read_model_lexicon
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.features.front_end import FeatureExtractor
from kaldi_ext.formats.text import read_map
from kaldi_ext.options.chain import ChainInputOptions

ARCHIVE = Path(__file__).parent / "data/chain/recipe.tar.xz"
NEW_VOICE = 1.2  # a formant scale far from those of training, 0.96 to 1.04
DECODER_OPTIONS = """\
--beam=13.0
--acoustic-scale=1.0
--frame-subsampling-factor=3
--endpoint.silence-phones=1:2:3:4:5:6:7:8:9:10
"""


def unpack_recipe(root):
    """Kaldi's recipe, with `vosk` (present layout, HCLr.fst) and `old_vosk` (first, HCLG.fst)."""
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(root, filter="data")
    for folder in "vosk/am", "vosk/conf", "old_vosk":
        (root / folder).mkdir(parents=True)
    for folder in root / "vosk/ivector", root / "old_vosk/ivector":
        shutil.copytree(root / "exp/nnet3/extractor", folder)
        options = (folder / "splice_opts").read_text().split()
        (folder / "splice.conf").write_text("\n".join(options))
    shutil.copytree(root / "lookahead", root / "vosk/graph")
    (root / "vosk/conf/model.conf").write_text(DECODER_OPTIONS)
    for source, targets in {
        "exp/chain/tdnnf/final.mdl": ["vosk/am", "old_vosk"],
        "conf/mfcc_hires.conf": ["vosk/conf/mfcc.conf", "old_vosk/mfcc.conf"],
        "exp/chain/tree/graph/HCLG.fst": ["old_vosk"],
        "exp/chain/tree/graph/words.txt": ["old_vosk"],
    }.items():
        for target in targets:
            shutil.copy(root / source, root / target)
    return root


def rename_speakers(data, letter):
    for path in data.iterdir():
        if path.suffix != ".wav":
            path.write_text(re.sub("(?m)(^| )s0", rf"\1{letter}0", path.read_text()))


def write_speech():
    """The data directories of decodes.tar.xz. Dev has two voices unlike those of training."""
    voices.write_data_dir(Path("data/train"), np.linspace(0.96, 1.04, 4), 12, seed=200)
    voices.write_data_dir(Path("data/dev"), [0.87, 1.15], 24, seed=300)
    rename_speakers(Path("data/dev"), "d")
    voices.write_dictionary(Path("data/dict"))


@lru_cache(2)
def _speech_and_features():
    """The files of data/train, data/dev and data/dict, which take a second to make."""
    with TemporaryDirectory() as scratch, chdir(unpack_recipe(Path(scratch))):
        shutil.rmtree("data")
        write_speech()
        for data in Path("data/train"), Path("data/dev"):
            write_features(data)
        return contents("data")


def unpack_decodes(with_speech=True):
    """Add Kaldi's i-vectors, lattices and alignments to the recipe, and their features."""
    with tarfile.open(ARCHIVE.with_name("decodes.tar.xz")) as archive:
        archive.extractall(filter="data")
    if with_speech:
        for name, content in _speech_and_features().items():
            Path("data", name).parent.mkdir(parents=True, exist_ok=True)
            Path("data", name).write_bytes(content)


def unpack_variants():
    """Add `older`, `tdnnf_online` and more of `probe`: see make_variants.sh."""
    with tarfile.open(ARCHIVE.with_name("variants.tar.xz")) as archive:
        archive.extractall(filter="data")
    for name in "final.mdl", "tree":
        shutil.copy(Path("exp/chain/tdnnf", name), "tdnnf_online")


def edit(path, old, new):
    data = Path(path).read_bytes()
    assert old in data
    Path(path).write_bytes(data.replace(old, new))


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def write_features(data):
    (data / "conf").mkdir()
    (data / "conf/mfcc.conf").write_text(Path("conf/mfcc_hires.conf").read_text() + "--dither=0")
    spectra = FeatureExtractor("mfcc", data / "conf/mfcc.conf")
    features = {
        key: spectra.compute(soundfile.read(path, dtype="int16")[0].astype(np.float32))
        for key, path in read_map(data / "wav.scp").items()
    }
    stats = {}
    for key, speaker in read_map(data / "utt2spk").items():
        sums = np.append(features[key].sum(axis=0, dtype=float), len(features[key]))
        stats[speaker] = stats.get(speaker, 0) + np.array([sums, 0 * sums])
    for name, table in ("feats", features), ("cmvn", stats):
        kaldiio.save_ark(f"{data}/{name}.ark", table, f"{data}/{name}.scp")


def write_test_speech():
    """Two more voices like those of training."""
    voices.write_data_dir(Path("data/test"), [0.98, 1.02], 10, seed=400)
    rename_speakers(Path("data/test"), "t")
    write_features(Path("data/test"))


def unpack_gmm_decode():
    """Add data/test, and the monophones' graph and wide lattices of it, to `unpack_decodes`."""
    with tarfile.open(ARCHIVE.with_name("gmm_decode.tar.xz")) as archive:
        archive.extractall(filter="data")
    write_test_speech()


def opened(path, **options):
    return open_chain_dir(Path(path), Path("scratch"), ChainInputOptions(**options))


def load(path, **options):
    return ChainModel.load(opened(path, **options))


@lru_cache(2)
def lexicon_of(model):
    return read_model_lexicon(model.directory, model.transitions)


def aligner_of(model):
    return Aligner(model, lexicon_of(model))


def probe(name):
    """What Kaldi computed from probe/audio.wav."""
    return dict(kx.read_table(f"ark:probe/{name}.ark", kx.MATRIX))["u"]


def probe_inputs(frames=None):
    """What Kaldi's networks were given."""
    features = probe("mfcc")[:frames]
    ivector = np.array([0.5, -1, 0.3, 2, -0.7, 0.1], np.float32)
    return {"input": features, "ivector": np.tile(ivector, (len(features), 1))}
