"""Store small borrowed and chain models, and the lattice costs that each one gives.

They learn from the made-up speech of voices.py, and no weights are pretrained. Run it with the
release that is to be pinned, and that release's tests/ on the PYTHONPATH:
make_chain.py <scratch-dir> <archive.tar.xz>
"""

import os
import shutil
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

import torch
import transformers
import voices
from chain_models import NEW_VOICE, unpack_decodes, unpack_gmm_decode, unpack_recipe
from make import run, write_archive

import kaldi_ext as kx

GMM_DECODE = "data/test exp/mono/decode_test"
CHAIN_DECODE = "data/dev exp/chain/tdnnf/decode_dev"
TRAINING = "data/train data/lang exp/mono"
BEHIND = "data/train data/lang stored/borrowed/gmm"
HEAD = "train-tied-posterior --hidden-units 8 --bottleneck 0 --epochs 2"
ADAPT_NNET = "adapt-nnet --layers all --epochs 1"
SMALL = "--max-gaussians 100"
# Each directory, the command that writes it, and the decode that it rescores.
MODELS = {
    "retrained": (f"retrain-gmm {SMALL} --num-depths 2 {TRAINING}", GMM_DECODE),
    "mmi": ("train-mmi data/train data/lang stored/retrained", GMM_DECODE),
    "borrowed": (f"{HEAD} --network vosk --layer tdnnf4.noop {TRAINING}", GMM_DECODE),
    "borrowed/gmm": ("", GMM_DECODE),
    "borrowed_hub": (f"{HEAD} --network hub --layer 1 {TRAINING}", GMM_DECODE),
    "borrowed_nrds": (f"train-nrds --num-leaves 0 {SMALL} {BEHIND}", GMM_DECODE),
    "borrowed_mixture": (
        f"train-tied-mixture --num-gaussians 8 --epochs 1 --export-gaussians 0 {BEHIND}",
        GMM_DECODE,
    ),
    "borrowed_adapted": (
        f"adapt --model-dir stored/borrowed --per-speaker false {TRAINING}",
        GMM_DECODE,
    ),
    "chain_improved": (f"improve --max-minutes 0 {SMALL} {TRAINING} {CHAIN_DECODE}", CHAIN_DECODE),
    "chain_improved/nrds": ("", CHAIN_DECODE),
    "chain_improved/combination": ("", CHAIN_DECODE),
    "chain_adapted": (f"{ADAPT_NNET} --verdict false exp/chain/tdnnf speech", CHAIN_DECODE),
    "vosk_adapted": (f"{ADAPT_NNET} vosk speech", ""),
    "recovered": ("recover-tree vosk", ""),
}


def write_hub_model():
    """A tiny wav2vec2 with random weights."""
    torch.manual_seed(0)
    config = transformers.Wav2Vec2Config(
        hidden_size=8,
        num_hidden_layers=1,
        num_attention_heads=2,
        intermediate_size=8,
        conv_dim=[4] * 7,
        num_conv_pos_embeddings=4,
        num_conv_pos_embedding_groups=2,
    )
    transformers.Wav2Vec2Model(config).save_pretrained("hub")
    transformers.Wav2Vec2FeatureExtractor().save_pretrained("hub")


def keep_three_lattices(decode):
    """In `<decode>_few`, with the logs from which the i-vectors and the chunks are found."""
    source = Path(decode.split()[1])
    few = Path(shutil.copytree(source, f"{source}_few", ignore=shutil.ignore_patterns("lat.*")))
    (few / "num_jobs").write_text("1\n")
    lattices = list(kx.read_table(source / "lat.1.gz", kx.LATTICE))
    write_archive(few / "lat.1.gz", kx.LATTICE, lattices[:3])


def store_costs(name, decode):
    run(f"rescore --skip-scoring true data/lang {decode}_few stored/{name}/decode")
    lattices = kx.read_table(f"ark:stored/{name}/decode/lat.1.gz", kx.LATTICE)
    write_archive(f"stored/{name}/costs", kx.VECTOR, ((k, x.acoustic_cost) for k, x in lattices))


def is_needed(path):
    """Logs, decodes and cached features would only add bulk."""
    folders = path.parts[:-1]
    is_output = any(part.startswith("decode") or part in ("log", "bottleneck") for part in folders)
    return path.is_file() and not is_output and not path.name.startswith("decode")


if __name__ == "__main__":
    scratch, target = (Path(name).absolute() for name in sys.argv[1:])
    os.environ["KALDI_EXT_CACHE"] = str(scratch / "cache")
    sys.argv = ["kaldi-ext"]  # it goes into each model's record
    with chdir(unpack_recipe(scratch)):
        unpack_decodes()
        unpack_gmm_decode()
        voices.write_folder(Path("speech"), 8, seed=20, formant_scale=NEW_VOICE)
        write_hub_model()
        keep_three_lattices(GMM_DECODE)
        keep_three_lattices(CHAIN_DECODE)
        for name, (command, _) in MODELS.items():
            if command:
                run(f"{command} stored/{name}")
        for name, (_, decode) in MODELS.items():
            if decode:
                store_costs(name, decode)
        with tarfile.open(target, "w:xz") as archive:
            for path in filter(is_needed, sorted(Path("stored").rglob("*"))):
                archive.add(path)
            for decode in GMM_DECODE, CHAIN_DECODE:
                archive.add(f"{decode.split()[1]}_few")
