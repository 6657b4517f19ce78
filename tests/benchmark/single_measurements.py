"""Single measurements, each in a process of its own. run.py calls them in its work directory."""

import re
import shutil
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import kaldi_ext as kx
from kaldi_ext.estimation.gmm import Mixture
from kaldi_ext.methods.nrds.sharing import Frames, cross_statistics
from kaldi_ext.types.gmm import powers

TRAIN = ("data/train", "data/lang", "exp/tri1_ali")
TRAINING_SECONDS = 11_873


def seconds(function, repeats=5):
    function()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def share_of_peak(name, operations, function):
    square = np.ones((2000, 2000), np.float32)
    with threadpool_limits(1):
        peak, reached = (
            2 * 2000**3 / seconds(lambda: square @ square),
            operations / seconds(function),
        )
    print(
        f"{name} | {reached / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s on one core,"
        f" {reached / peak:.0%}"
    )


def frames_and_model(count):
    features = kx.Features("data/test", "exp/tri1")
    return np.concatenate([features[key] for key in list(features)[:9]])[:count], kx.read_model(
        "exp/tri1/final.mdl"
    )[1]


def likelihoods():
    frames, gmm = frames_and_model(2048)
    share_of_peak(
        "all log-likelihoods",
        2 * gmm.coefficients.size * len(frames),
        lambda: gmm.log_likelihoods(frames),
    )


def sharing():
    frames, gmm = frames_and_model(2048)
    mixture, runs = Mixture.of(gmm, int(np.flatnonzero(gmm.sizes == 12)[0])), np.arange(2048) // 40
    block = Frames(runs // 5, runs % 5, np.ones(2048, np.float32), powers(frames), powers(frames))
    operations = 4 * 12 * block.scored.size * 200
    share_of_peak(
        "NRDS cross statistics", operations, lambda: cross_statistics(mixture, [block] * 200, 11, 5)
    )


def soft_tying():
    random, streams = np.random.default_rng(0), np.arange(5) * 200
    prototypes, starts = random.gamma(0.3, size=(400, 800)), random.integers(400, size=10_000)
    counts = random.poisson(prototypes[starts]).astype(float)
    regulariser = kx.Regulariser.around(prototypes, streams)
    options = kx.RegulariserOptions(candidates=0, reestimate=True, tying_iters=1)
    taken = seconds(lambda: kx.soft_tie(counts, regulariser, starts, 10, options), 1)
    print(f"soft tying of 10,000 x 4 x 200 to all of 400 prototypes, one update | {taken:.1f} s")


def paper_size():
    """Each pdf of the baseline gets 12 Gaussians, by repeating or dropping some."""
    transitions, gmm = kx.read_model("exp/tri1/final.mdl")
    rows = (gmm.offsets[:-1, None] + np.arange(12) % gmm.sizes[:, None]).ravel()
    means = (
        gmm.means[rows]
        + np.random.default_rng(0).normal(0, 0.1, (len(rows), gmm.dim)) * gmm.variances[rows] ** 0.5
    )
    even = kx.Gmm.from_moments(
        12 * np.arange(gmm.num_pdfs + 1), np.full(len(rows), 1 / 12), means, gmm.variances[rows]
    )
    shutil.copytree("exp/tri1_ali", "exp/twelve_ali", dirs_exist_ok=True)
    kx.write_model("exp/twelve_ali/final.mdl", transitions, even)
    started = time.perf_counter()
    kx.train_nrds(
        *TRAIN[:2],
        "exp/twelve_ali",
        "exp/paper",
        kx.NrdsOptions(num_leaves=14_000, min_leaf_frames=10),
    )
    taken, trained = time.perf_counter() - started, kx.read_model("exp/paper/final.mdl")[1]
    print(
        f"`train-nrds` to {trained.num_pdfs} pdfs and {len(trained.weights)} Gaussians, 5"
        f" folds | {taken:.0f} s"
    )


def _job_seconds(pattern):
    return sum(
        float(re.search(r"took ([\d.]+) s", path.read_text())[1])
        for path in Path("exp").glob(pattern)
    )


def cluster():
    """What an hour of speech costs in each step, at the paper's 14,000 leaves."""
    options = kx.NrdsOptions(num_leaves=14_000, neighbour_frames=8000)
    started = time.process_time()
    kx.train_nrds("data/train10", "data/lang", "exp/tri1_ali10", "exp/cluster", options)
    alone, counts = time.process_time() - started, kx.read_vector("exp/cluster/final.occs")
    lines = Path("exp/cluster/sharing.txt").read_text().splitlines()
    reads = sum(counts[list(map(int, line.split()[::2]))].sum() for line in lines) / counts.sum()
    steps = (
        f"{name} {_job_seconds(f'cluster/log/{name}.*.log') * 360 / TRAINING_SECONDS:.2f}"
        for name in ("acc_tree", "sort_frames", "update")
    )
    print(
        f"`train-nrds` on 33 hours | job seconds an hour: {', '.join(steps)};"
        f" {reads:.1f} reads of each frame; {alone:.0f} s outside the jobs"
    )


def baum_welch():
    options = kx.TiedPosteriorOptions(posteriors="scp:train.post.scp", num_iters=1)
    kx.train_tied_posterior(*TRAIN, "exp/pass", options)
    speed = TRAINING_SECONDS / _job_seconds("pass/log/count.1.*.log")
    print(f"a Baum-Welch pass over given posteriors | {speed:.0f} times real time on one core")


def epochs():
    taken = {}
    for form in "bayes", "log":
        kx.train_tied_mixture(
            *TRAIN,
            "exp/epoch",
            kx.TiedMixtureOptions(
                form=form, epochs=1, num_iters=1, counts="viterbi", export_gaussians=0
            ),
        )
        taken[form] = _job_seconds("epoch/log/discriminate.1.log")
    print(
        (
            "a tied-mixture epoch, with its held-out checks |"
            " {bayes:.0f} s (bayes), {log:.0f} s (log)"
        ).format(**taken)
    )


if __name__ == "__main__":
    globals()[sys.argv[1]]()
