"""Small random objects, and helpers on the test experiment."""

import json
import logging
import os
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import norm

import kaldi_ext as kx
from kaldi_ext.runner import jobs
from kaldi_ext.trees.systems import monophone_system, system_of
from kaldi_ext.types.lattice import FINAL
from kaldi_ext.types.network import Network
from kaldi_ext.types.transitions import HmmState, Topology
from kaldi_ext.types.tree import Leaf, Split, Tree

TRAINING = ("data/train", "data/lang", "exp/tri1_ali")
STAGES = {
    "refined": "refine-tree --num-leaves 400",
    "nrds": "train-nrds --num-leaves 400 --max-neighbours 10",
    "union": "train-nrds --num-leaves 300 --max-neighbours 4 --num-starts 2",
    "retrained": "retrain-gmm --num-leaves 400 --num-depths 2",
    "mmi": "train-mmi",
    "soft_gmm": "train-soft-tying --num-leaves 400",
    "discrete": "train-soft-tying --family discrete --num-leaves 300 --num-labels 32",
    "posterior": "train-tied-posterior --hidden-units 64 --epochs 3 --num-leaves 300",
    "pdf_hybrid": "train-tied-posterior --system hybrid --targets pdfs --bottleneck 32"
    " --hidden-units 64 --epochs 3",
    "mixture": "train-tied-mixture --num-gaussians 100 --epochs 2 --export-gaussians 8",
}
_END = HmmState(-1, -1, ())
BAKIS = (*(HmmState(s, s, ((s, 0.75), (s + 1, 0.25))) for s in range(2)), _END)
LOOPING = (
    HmmState(0, 0, ((0, 0.5), (1, 0.25), (2, 0.25))),
    HmmState(1, 1, ((1, 0.5), (0, 0.25), (2, 0.25))),
    _END,
)
CHAIN = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), _END)


def slow_except(names, *always):
    """Parameters for a test of what the stages share. To save time, a few stand for them all."""
    return [pytest.param(name, marks=() if name in always else pytest.mark.slow) for name in names]


def running_jobs_here():
    """A context in which jobs run in this process, for tests of what stages compute.

    Forking pytest and loading the kernels again costs more than the work of a small job.
    Jobs and results still travel as values.
    """

    def run_in_turn(spec, logs, redraw, forks):
        for number, path in enumerate(logs, 1):
            with (
                closing(logging.FileHandler(path, "w")) as handler,
                patch.object(jobs.log, "handlers", [handler]),
                patch.dict(os.environ),
            ):
                try:
                    jobs.run_job(spec, number)
                except kx.KaldiExtError:  # the stage reads it from the job's outcome
                    jobs.log.exception("job %d failed", number)
                    return

    return patch.object(jobs, "_run_locally", run_in_turn)


def write_archive(name, kind, table):
    with kx.write_table(Path(name), kind) as write:
        for key, value in dict(table).items():
            write(key, value)


def read_archive(name, kind):
    return dict(kx.read_table(Path(name), kind))


def read_jobs(directory, pattern, kind):
    return {
        k: v for path in sorted(Path(directory).glob(pattern)) for k, v in kx.read_table(path, kind)
    }


def keep_utterances(source, target, which):
    source, target = Path(source), Path(target)
    target.mkdir()
    for name in "feats.scp", "text", "utt2spk":
        (target / name).write_text("".join((source / name).read_text().splitlines(True)[which]))
    (target / "cmvn.scp").write_text((source / "cmvn.scp").read_text())


def word_error_rate(decode_dir):
    return float((Path(decode_dir) / "scoring_kaldi/best_wer").read_text().split()[1])


def scale_acoustic_costs(decode_dir, factor):
    for path in Path(decode_dir).glob("lat.*.gz"):
        lattices = read_archive(path, kx.LATTICE)
        for lattice in lattices.values():
            lattice.acoustic_cost[:] *= factor
        write_archive(path, kx.LATTICE, lattices)


def write_script(name, body):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(f"#!/usr/bin/env bash\n{body}\n")
    Path(name).chmod(0o755)


def change_first_features(data, change):
    first, *rest = Path(data, "feats.scp").read_text().splitlines(True)
    kx.write_array_file(
        "changed", change(next(kx.read_table(f"scp:{data}/feats.scp", kx.MATRIX))[1])
    )
    Path(data, "feats.scp").write_text("".join([f"{first.split()[0]} changed\n", *rest]))


def file_contents(directory):
    """Every file of a stage's output but its logs and its record of the command."""
    return {
        str(path.relative_to(directory)): path.read_bytes()
        for path in Path(directory).rglob("*")
        if path.is_file() and "log" not in path.parts and path.name != "kaldi_ext.json"
    }


def log_terms(mixture, frames):
    """(frames, Gaussians): the logarithm of each weighted density, by scipy."""
    weights, means, variances = mixture
    return np.log(weights) + norm.logpdf(frames[:, None], means, variances**0.5).sum(axis=2)


def random_gmm(random, sizes=(2, 1, 3), dim=3):
    weights = np.concatenate([random.dirichlet(np.full(size, 5.0)) for size in sizes])
    means, variances = (
        random.normal(size=(len(weights), dim)),
        random.uniform(0.5, 2, (len(weights), dim)),
    )
    return kx.Gmm.from_moments(np.cumsum([0, *sizes]), weights, means, variances)


def random_system(random, hmm=BAKIS, width=3, centre=1, splits=12, phones=(1, 2, 3)):
    """A tree that asks about every position of its window."""
    topology = Topology((hmm,), dict.fromkeys(phones, 0))
    mono = monophone_system(topology, [[phone] for phone in phones], one_state=False).tree
    nodes = [
        n._replace(key=centre) if not isinstance(n, Leaf) and n.key == 0 else n for n in mono.nodes
    ]
    tree = Tree(width, centre, tuple(nodes))
    others = [key for key in range(width) if key != centre]
    for split in range(splits if others else 0):
        pdf, values = (
            int(random.integers(tree.num_pdfs)),
            random.choice([0, *phones], 2, replace=False),
        )
        question = Split(others[split % len(others)], tuple(sorted(values.tolist())), (1, 2))
        tree = tree.grafted({pdf: [question, Leaf(pdf), Leaf(tree.num_pdfs)]})
    return system_of(tree, topology)


def transition_ids(system, phones, paths):
    """Naively, from each phone's list of (HMM state, arc)."""
    tree, transitions, ids = system.tree, system.transitions, []
    padded = [0] * tree.central_position + list(phones) + [0] * tree.context_width
    for place, (phone, path) in enumerate(zip(phones, paths, strict=True)):
        window = padded[place : place + tree.context_width]
        for state, arc in path:
            classes = transitions.topology[phone][state][:2]
            pdfs = tree.lookup(np.array([[*window, pdf_class] for pdf_class in classes]))
            row = transitions.tuples.tolist().index([phone, state, *pdfs])
            ids.append(transitions.first_ids[row] + arc)
    return np.array(ids, np.int32)


def random_walk(random, hmm, reordered=True):
    """A path through one HMM, as (state, arc). Arc 0 is the self-loop in all HMMs above."""
    state, path = 0, []
    while state != len(hmm) - 1:
        loops, arc = (
            [(state, 0)] * random.integers(3),
            int(random.integers(1, len(hmm[state].arcs))),
        )
        path += [(state, arc), *loops] if reordered else [*loops, (state, arc)]
        state = hmm[state].arcs[arc][0]
    return path


def lattice_of(arcs, start=0):
    """From rows of source, target, word, graph cost, acoustic cost and transition-ids."""
    arcs = sorted(arcs, key=lambda arc: (arc[0], arc[1] != FINAL))
    *columns, strings = zip(*arcs, strict=True)
    kinds = [np.int32] * 3 + [np.float32] * 2
    return kx.Lattice(
        1 + max(*columns[0], *columns[1]),
        start,
        *map(np.array, columns, kinds),
        np.cumsum([0, *map(len, strings)]),
        np.array([i for string in strings for i in string], np.int32),
    )


def random_lattice(random, states=5):
    def arc(source, target):
        word = 0 if target == FINAL else random.integers(4)
        return (
            source,
            target,
            word,
            *random.normal(size=2),
            random.integers(1, 9, random.integers(3)),
        )

    arcs = [
        arc(s, t)
        for s in range(states)
        for t in range(s + 1, states)
        if t == s + 1 or random.random() < 0.4
    ]
    return lattice_of([*arcs, arc(states - 1, FINAL), arc(1, FINAL)])


def all_paths(lattice):
    """Sorted: each path's transition-ids, words, graph cost and acoustic cost."""
    paths, pending = [], [(lattice.start, (), (), 0.0, 0.0)]
    while pending:
        state, ids, words, graph, acoustic = pending.pop()
        if state == FINAL:
            paths.append((ids, words, round(graph, 9), round(acoustic, 9)))
            continue
        for arc in np.flatnonzero(lattice.source == state):
            string = lattice.transition_ids[
                lattice.offsets[arc] : lattice.offsets[arc + 1]
            ].tolist()
            word = (int(lattice.word[arc]),) if lattice.word[arc] else ()
            costs = (
                graph + float(lattice.graph_cost[arc]),
                acoustic + float(lattice.acoustic_cost[arc]),
            )
            pending.append((lattice.target[arc], (*ids, *string), words + word, *costs))
    return sorted(paths)


def random_posterior(random, frames=5):
    offsets = np.cumsum([0, 1, *random.integers(0, 3, frames - 1)])
    labels = random.integers(0, 50, offsets[-1]).astype(np.int32)
    return kx.Posterior(offsets, labels, random.random(offsets[-1], np.float32))


def random_stats(random):
    gmm = random_gmm(random)
    moments = random.random((len(gmm.weights), 7), np.float32).astype(float)
    return kx.GmmStats(random.random(5), gmm.offsets, moments, -random.random(), 12.0)


def random_network(random, sizes=(6, 4, 3)):
    shapes = zip(sizes[1:], sizes, strict=False)
    return Network(
        1, tuple((random.random(s, np.float32), random.random(s[0], np.float32)) for s in shapes)
    )


def record(directory):
    return json.loads(Path(directory, "kaldi_ext.json").read_text())


LAUNCHER = """#!/usr/bin/env bash
[ "$1 $2" = "--mem 4G" ] || exit 1
for job in $(seq "${3#*:}"); do
  command="${*:5}"
  bash -c "${command//JOB/$job}" >"${4//JOB/$job}" 2>&1 || exit 1
done
"""


def write_launcher():
    """A stand-in for run.pl, to be given as "./launch --mem 4G"."""
    Path("launch").write_text(LAUNCHER)
    Path("launch").chmod(0o755)
