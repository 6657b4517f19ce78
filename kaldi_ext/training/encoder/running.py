"""Running a trainer to its end, with progress and checkpoints."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch

from kaldi_ext.acoustic.encoder.hub import torch_threads
from kaldi_ext.formats.streams import open_output
from kaldi_ext.methods.encoder_tuning.batches import SHARDS
from kaldi_ext.methods.encoder_tuning.trainer import TuningTrainer
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.resources import thread_count

log = logging.getLogger("kaldi_ext")
CHECKPOINT_SECONDS = 60.0


def run_tuning(
    trainer: TuningTrainer, title: str, checkpoint: Path, num_threads: int | None = None
) -> None:
    """Take the steps that `checkpoint` lacks. It ends with all of them, and so serves again.

    num_threads: what a job was given, in place of all the cores.
    """
    if checkpoint.exists():
        trainer.restore(torch.load(checkpoint, "cpu", weights_only=True))
        log.info("%s: resuming after step %d", title, trainer.steps_done)
    num_threads = num_threads or thread_count()
    workers = min(num_threads, SHARDS)
    threads = num_threads // workers  # of each batch
    saved = time.monotonic()
    with (
        torch_threads(threads),
        ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(threads,)) as pool,
        progress(title, trainer.num_steps, trainer.steps_done) as advance,
    ):
        while trainer.steps_done < trainer.num_steps:
            trainer.step(pool.map)
            advance()
            is_last = trainer.steps_done == trainer.num_steps
            if is_last or time.monotonic() - saved >= CHECKPOINT_SECONDS:
                with open_output(checkpoint) as stream:
                    torch.save(trainer.state(), stream)
                saved = time.monotonic()
