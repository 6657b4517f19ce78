"""Tuning a borrowed encoder's upper blocks on the pdfs of the alignments, by cross-entropy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kaldi_ext.acoustic.encoder.blocks import TransformerBlocks
from kaldi_ext.acoustic.encoder.frames import HiddenFrames
from kaldi_ext.acoustic.encoder.hub import HubEncoder, best_device, copy_with_blocks
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.top import with_time_masks
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.directories.kaldi.feature_files import folder_digest
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.methods.encoder_tuning.batches import plan_steps, usual_epochs
from kaldi_ext.methods.encoder_tuning.frame_classifier import FrameClassifier
from kaldi_ext.methods.encoder_tuning.low_rank import low_rank_changes
from kaldi_ext.methods.encoder_tuning.trainer import TuningTask, TuningTrainer, WeightGroup
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.recognition.specs import KEEPING_MEMORY
from kaldi_ext.runner.cache import Cache, CachedArrays
from kaldi_ext.runner.disk import remove
from kaldi_ext.runner.resources import thread_count
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_tied_posterior.layer import aligned_layers
from kaldi_ext.training.encoder.running import run_tuning
from kaldi_ext.training.gmm.features import hold_out
from kaldi_ext.training.gmm.trees import States
from kaldi_ext.trees.systems import monophone_states
from kaldi_ext.types.output_layer import OutputTying

_MOST_EXAMPLE_SECONDS = 25.0  # about what the encoder hears at once
_STEP_SECONDS = 20.0
_HEAD_RATE = 3e-3
_BLOCK_RATE = 1e-3
_HEAD_SHARE = 0.1  # of the steps, in which the classifier learns alone
_SAMPLE_EXAMPLES = 16  # on which the classifier's input is standardised
_EPOCHS_FOR_ONE_MINUTE = 20
_EPOCH_RANGE = (2, 10)


@dataclass(frozen=True)
class FrozenPassJob:
    """A job that fills the cache with the network's layer, and gives each utterance's file there.

    pdf_of_id: (transition-ids + 1,).
    pdfs: gets each utterance's (frames,) pdfs, at the network's own frame rate.
    """

    corpus: Corpus
    network: BorrowedNetwork
    pdf_of_id: Ints
    pdfs: Cache

    def run(self, number: int) -> dict[str, Path]:
        corpus = self.corpus
        layer = self.network.layer
        hidden = HiddenFrames(self.network, corpus.data)
        files = {}

        def entries() -> Iterator[tuple[str, list[Ints]]]:
            total = sum(1 for _ in corpus.labels(number))
            labels = corpus.labels(number, total)
            aligned = aligned_layers(corpus, hidden, [layer], labels, self.pdf_of_id)
            for key, stored, pdfs in aligned:
                (files[key],) = stored.files
                num_frames = len(hidden.read(key, layer, files[key]))
                yield key, [stored.at_own_rate(pdfs, num_frames)]

        self.pdfs.write(number, entries())
        return files


class TuningExample(NamedTuple):
    """Some `frames` of an utterance, whose pdfs are in `utterance`."""

    utterance: CachedArrays
    frames: slice


def examples_of(utterances: list[CachedArrays], most_frames: int) -> list[TuningExample]:
    """Examples that hold each frame once. A long utterance is cut into equal parts."""
    examples = []
    for utterance in utterances:
        num_parts = math.ceil(utterance.length / most_frames)
        ends = np.linspace(0, utterance.length, num_parts + 1).astype(int).tolist()
        examples += [TuningExample(utterance, slice(*part)) for part in pairwise(ends)]
    return examples


@dataclass(frozen=True)
class TuningJob:
    """A job that tunes the blocks above the layer of `frozen`, and writes the encoder to `out`.

    files: each utterance's frozen layer in the cache.  tying: of the classifier's outputs.
    """

    corpus: Corpus
    frozen: BorrowedNetwork
    files: dict[str, Path]
    pdfs: Cache
    tying: OutputTying
    options: TiedPosteriorOptions
    num_threads: int
    checkpoint: Path
    out: Path

    environment = KEEPING_MEMORY  # so it is a new process, which threads and a GPU need

    @torch.random.fork_rng([])
    def run(self, number: int) -> None:
        seed = self.options.seed
        torch.manual_seed(seed)
        layer = int(self.frozen.layer)
        encoder = HubEncoder(self.frozen.folder, best_device(), may_round=True)
        blocks = encoder.blocks.between(layer, layer + self.options.tuned_blocks).tunable()
        blocks.requires_grad_(False)  # the trainer frees what it trains

        frame_seconds = self.frozen.timing.step
        training = hold_out(self.pdfs, self.corpus).training  # the rest judges the head
        examples = examples_of(training, round(_MOST_EXAMPLE_SECONDS / frame_seconds))
        seconds = [(x.frames.stop - x.frames.start) * frame_seconds for x in examples]
        steps = plan_steps(seconds, _STEP_SECONDS, self._epochs(sum(seconds)), seed)
        task, classifier = self._task(examples, encoder, blocks)
        with low_rank_changes(blocks) as changes:
            groups = [
                WeightGroup(list(classifier.parameters()), _HEAD_RATE),
                WeightGroup(changes, _BLOCK_RATE, round(_HEAD_SHARE * len(steps))),
            ]
            trainer = TuningTrainer(task, groups, steps, seed)
            run_tuning(trainer, "tuning", self.checkpoint, self.num_threads)
        remove(self.out)
        copy_with_blocks(self.frozen.folder, self.out, layer, blocks)

    def _task(
        self, examples: list[TuningExample], encoder: HubEncoder, blocks: TransformerBlocks
    ) -> tuple[TuningTask, FrameClassifier]:
        """The examples' cross-entropy under a new classifier, and that classifier."""
        device = encoder.device
        hidden = HiddenFrames(self.frozen, self.corpus.data)

        def inputs(index: int) -> Floats:
            key = examples[index].utterance.key
            return hidden.read(key, self.frozen.layer, self.files[key])[examples[index].frames]

        def loss(index: int, scores: Tensor) -> Tensor:
            (pdfs,) = examples[index].utterance.read()
            targets = torch.from_numpy(pdfs[examples[index].frames]).to(device, torch.int64)
            return torch.nn.functional.cross_entropy(scores, targets, reduction="sum")

        sampled = torch.randperm(len(examples))[:_SAMPLE_EXAMPLES].tolist()
        with torch.no_grad(), encoder.precision():
            outputs = [blocks(torch.from_numpy(inputs(i))[None].to(device))[0] for i in sampled]
        classifier = FrameClassifier(torch.cat(outputs).float(), self.tying).to(device)

        def network(rows: Tensor, noise: torch.Generator | None) -> Tensor:
            return classifier(blocks(with_time_masks(rows, noise)))

        return TuningTask(inputs, network, 1, loss), classifier

    def _epochs(self, seconds: float) -> int:
        usual = usual_epochs(seconds, _EPOCHS_FOR_ONE_MINUTE, _EPOCH_RANGE)
        return self.options.tuning_epochs or usual


def _tying(corpus: Corpus, states: States) -> OutputTying:
    """Ties by which a pdf follows its phone, its monophone state and any parent."""
    groups = list(monophone_states(states.system.transitions, corpus.base_phones))
    return OutputTying(groups if states.parents is None else [*groups, states.parents])


def tune_blocks(
    space: Workspace,
    corpus: Corpus,
    states: States,
    network: BorrowedNetwork,
    options: TiedPosteriorOptions,
) -> BorrowedNetwork:
    """A copy of the network that ends at its layer, with the last --tuned-blocks tuned."""
    top = int(network.layer)
    frozen = replace(network, layer=str(top - options.tuned_blocks))
    pdfs = space.cache("pdfs", corpus.num_jobs)
    frozen_pass = FrozenPassJob(corpus, frozen, states.system.transitions.ids.pdf, pdfs)
    parts = space.jobs("running the frozen blocks", "frozen", frozen_pass, corpus.num_jobs)
    files = {key: path for part in parts for key, path in part.items()}
    if not files:
        raise KaldiExtError(f"{corpus.data}: no utterance fits {corpus.ali_dir}")

    out = space.work / "tuned"
    checkpoint = space.kept / "tuning.pt"
    tying = _tying(corpus, states)
    job = TuningJob(corpus, frozen, files, pdfs, tying, options, thread_count(), checkpoint, out)
    space.jobs(f"tuning the blocks above layer {frozen.layer}", "tune", job, 1)
    tuned = replace(network, folder=out, digest=folder_digest(out), layers=network.layers[:top])
    tuned.write_record(out)
    return tuned
