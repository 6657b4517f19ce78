"""The parts that tune an encoder: batches, tied rows, low-rank changes and the trainer."""

import copy

import numpy as np
import pytest
import torch
from hub_models import SHAPES, save_encoder
from numpy.testing import assert_allclose

from kaldi_ext.acoustic.encoder.hub import HubEncoder, copy_with_blocks
from kaldi_ext.methods.encoder_tuning import precision
from kaldi_ext.methods.encoder_tuning.batches import plan_steps
from kaldi_ext.methods.encoder_tuning.low_rank import low_rank_changes
from kaldi_ext.methods.encoder_tuning.tied_rows import TiedRows
from kaldi_ext.methods.encoder_tuning.trainer import TuningTask, TuningTrainer, WeightGroup
from kaldi_ext.types.output_layer import OutputTying

SAMPLES = np.random.default_rng(0).normal(0, 3000, 8000).astype(np.float32)


def test_each_epoch_has_every_utterance_once_in_batches_with_little_padding():
    seconds = np.random.default_rng(0).uniform(0.5, 6, 400)
    steps = plan_steps(seconds, 16, epochs=2, seed=0)
    batches = [batch for step in steps for batch in step]
    order = [index for batch in batches for index in batch]
    assert sorted(order[:400]) == sorted(order[400:]) == list(range(400))
    assert order[:400] != order[400:]
    padded = sum(len(batch) * seconds[batch].max() for batch in batches)
    assert padded < 1.05 * 2 * seconds.sum()
    assert 2 * seconds.sum() / len(steps) == pytest.approx(16, rel=0.1)


def test_a_tied_row_is_its_groups_rows_and_a_share_of_its_own():
    tying = OutputTying([np.array([0, 0, 1]), np.array([0, 0, 0])], np.array([0, 0.5, 1]))
    rows = TiedRows(tying, 3, 1).requires_grad_(False)
    rows.shared[0] += torch.tensor([[10], [20]])
    rows.shared[1] += 100
    rows.own += 2
    assert rows().ravel().tolist() == [110, 111, 122]


@pytest.mark.parametrize("shape", SHAPES)
def test_tuned_blocks_give_the_same_rows_once_they_are_merged_and_stored(shape, tmp_path):
    kind, changes = SHAPES[shape]
    save_encoder(tmp_path / "donor", kind, **changes)
    donor = HubEncoder(tmp_path / "donor")
    first, before = donor.run(SAMPLES, ["1", "2"])
    blocks = donor.blocks.between(1, 2).tunable()
    with torch.no_grad(), low_rank_changes(blocks) as weights:
        assert_allclose(blocks(torch.from_numpy(first)[None])[0], before, atol=1e-5)
        for weight in weights:
            weight += 0.1 * torch.randn(weight.shape)
        tuned = blocks(torch.from_numpy(first)[None])[0].numpy()
    assert abs(tuned - before).max() > 0.1
    assert_allclose(donor.run(SAMPLES, ["2"])[0], before)

    copy_with_blocks(tmp_path / "donor", tmp_path / "new", 1, blocks)
    stored = HubEncoder(tmp_path / "new")
    assert stored.layers == ["1", "2"]
    assert_allclose(stored.run(SAMPLES, ["2"])[0], tuned, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_bfloat16_changes_the_layers_only_a_little(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(precision, "quickest_precision", lambda: torch.bfloat16)
    kind, changes = SHAPES[shape]
    save_encoder(tmp_path, kind, **changes)
    (exact,) = HubEncoder(tmp_path).run(SAMPLES, ["3"])
    (rounded,) = HubEncoder(tmp_path, may_round=True).run(SAMPLES, ["3"])
    assert 0 < np.linalg.norm(rounded - exact) < 0.05 * np.linalg.norm(exact)


def line_fitter():
    """A trainer of y = 2 x + 1 on noisy inputs, whose bias starts to learn at step 20."""
    inputs = [np.linspace(-1, 1, 3 + n, dtype=np.float32)[:, None] for n in range(8)]
    slope, bias = torch.zeros(1), torch.zeros(1)

    def network(rows, noise):
        return slope * (rows + 0.01 * torch.randn(rows.shape, generator=noise)) + bias

    def loss(index, outputs):
        return (outputs - torch.from_numpy(2 * inputs[index] + 1)).square().sum()

    groups = [WeightGroup([slope], 0.1), WeightGroup([bias], 0.1, start=20)]
    steps = plan_steps(list(map(len, inputs)), 26, epochs=60, seed=0)
    return TuningTrainer(TuningTask(inputs.__getitem__, network, 1, loss), groups, steps, 0)


def weights_after(trainer, steps):
    while trainer.steps_done < steps:
        trainer.step(map)
    return [weight.item() for weight in trainer.state()["weights"]]


def test_groups_start_in_turn_and_a_restored_trainer_ends_alike():
    trainer = line_fitter()
    slope, bias = weights_after(trainer, 20)
    assert slope > 0.5
    assert bias == 0
    weights_after(trainer, 30)
    resumed = line_fitter()
    resumed.restore(copy.deepcopy(trainer.state()))
    final = weights_after(trainer, trainer.num_steps)
    assert final == pytest.approx([2, 1], abs=0.05)
    assert weights_after(resumed, resumed.num_steps) == final
