"""The tiny chain models that Kaldi trained on made-up speech, in each layout."""

import shutil
import tarfile
from pathlib import Path

import kaldi_ext as kx
from kaldi_ext.experiment.chain_model import load_chain_model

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


def load(path, **options):
    return load_chain_model(Path(path), kx.AdaptNnetOptions(**options))


def probe(name):
    """What Kaldi computed from probe/audio.wav."""
    return dict(kx.read_table(f"ark:probe/{name}.ark", kx.MATRIX))["u"]
