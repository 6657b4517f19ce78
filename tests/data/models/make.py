"""Store a small directory of every kind of model, and the lattice costs that each one gives.

Run it with the release that is to be pinned: make.py <scratch-dir> <archive.tar.xz>
"""

import shutil
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import kaldi_ext as kx
from kaldi_ext.cli.main import main
from kaldi_ext.stages.demo import unpack_experiment

NETWORK = "--hidden-units 8 --epochs 1 --context 1"
MIXTURE = "train-tied-mixture --num-gaussians 8 --epochs 1 --num-iters 1 --export-gaussians 1"
GIVEN = "train-tied-posterior --system one-state --num-iters 1"
TRAINERS = {
    "nrds": "train-nrds --num-leaves 300 --max-neighbours 2",
    "soft_gmm": "train-soft-tying --num-leaves 0",
    "discrete": "train-soft-tying --family discrete --states monophone --num-labels 4",
    "labels": "train-soft-tying --family discrete --states monophone --num-labels 40"
    " --num-streams 1 --labels ark:train.labels",
    "network": f"train-tied-posterior --system one-state --num-iters 1 {NETWORK}",
    "pdf_hybrid": f"train-tied-posterior --system hybrid --targets pdfs {NETWORK}",
    "posteriors": f"{GIVEN} --posteriors ark:train.posteriors",
    "mixture": MIXTURE,
    "log": f"{MIXTURE} --form log",
    "adapted_gmm": "adapt --nu 5",
    "adapted_mixture": "adapt --nu 5 --model-dir stored/mixture",
}


def run(line):
    assert main([*line.split(), "--traceback"]) == 0


def write_archive(name, kind, items):
    with kx.write_table(Path(name), kind) as write:
        for key, value in items:
            write(key, value)


def shrink_baseline():
    """One Gaussian a pdf and no deltas keep the models small."""
    transitions, gmm = kx.read_model("exp/tri1/final.mdl")
    mixed = np.add.reduceat(gmm.weights[:, None] * gmm.means, gmm.offsets[:-1])[:, :13]
    variances = np.add.reduceat(gmm.weights[:, None] * gmm.variances, gmm.offsets[:-1])[:, :13]
    size = gmm.num_pdfs
    small = kx.Gmm.from_moments(np.arange(size + 1), np.ones(size), mixed, variances)
    for name in "tri1", "tri1_ali":
        kx.write_model(f"exp/{name}/final.mdl", transitions, small)
        Path(f"exp/{name}/delta_opts").write_text("--delta-order=0\n")


def write_inputs():
    """Posteriors and labels, and the three shortest lattices of one speaker."""
    lattices = dict(kx.read_table("ark:exp/tri1/decode_dev/lat.2.gz", kx.LATTICE))
    features = kx.Features("data/dev", "exp/tri1")
    own = [key for key in lattices if key.startswith("vm")]
    keys = sorted(sorted(own, key=lambda key: len(features[key]))[:3])
    shutil.copy("data/lang/phones/sets.int", "exp/tri1/phone_sets.int")
    for part, prefix in ("train", "train"), ("dev", "stored/dev"):
        run(f"compute-feats data/{part} exp/tri1 ark:feats")
        run("compute-posteriors exp/tri1 ark:feats ark:all")
        table = {
            k: v for k, v in kx.read_table("ark:all", kx.MATRIX) if part == "train" or k in keys
        }
        write_archive(f"{prefix}.posteriors", kx.MATRIX, table.items())
        write_archive(
            f"{prefix}.labels", kx.ALIGNMENT, ((k, v.argmax(1)) for k, v in table.items())
        )
    Path("exp/tri1/few").mkdir()
    Path("exp/tri1/few/num_jobs").write_text("1\n")
    write_archive("exp/tri1/few/lat.1.gz", kx.LATTICE, ((key, lattices[key]) for key in keys))


def store_costs(name):
    table = f"--{name} ark:stored/dev.{name}" if name in ("labels", "posteriors") else ""
    run(f"rescore --skip-scoring true {table} data/lang data/dev exp/tri1/few stored/{name}/decode")
    lattices = kx.read_table(f"ark:stored/{name}/decode/lat.1.gz", kx.LATTICE)
    write_archive(f"stored/{name}/costs", kx.VECTOR, ((k, x.acoustic_cost) for k, x in lattices))
    shutil.rmtree(f"stored/{name}/decode")


def is_needed(path):
    """Alignments, logs and the models of speakers without a lattice here would only add bulk."""
    if path.parent.name == "speakers":
        speakers = (path.parent.parent / "spk2model").read_text().splitlines()
        return f"vm speakers/{path.name}" in speakers
    is_output = any(part.startswith("decode") for part in path.parts) or "log" in path.parts[2:]
    return path.is_file() and not is_output and not path.name.startswith("ali.")


if __name__ == "__main__":
    scratch, target = (Path(name).absolute() for name in sys.argv[1:])
    unpack_experiment(scratch)
    sys.argv = ["kaldi-ext"]  # it goes into each model's record
    with chdir(scratch):
        Path("stored").mkdir()
        shrink_baseline()
        write_inputs()
        for name, command in TRAINERS.items():
            run(f"{command} data/train data/lang exp/tri1_ali stored/{name}")
        run(
            "improve --max-minutes 0 --max-gaussians 300 data/train data/lang exp/tri1_ali"
            " data/dev exp/tri1/decode_dev exp/improve"
        )
        shutil.move("exp/improve/combination", "stored/combination")
        for name in *TRAINERS, "mixture/gmm", "combination":
            store_costs(name)
        with tarfile.open(target, "w:xz") as archive:
            for path in filter(is_needed, sorted(Path("stored").rglob("*"))):
                archive.add(path)
