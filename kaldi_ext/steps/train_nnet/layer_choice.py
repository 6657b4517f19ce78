"""Choosing the encoder's hidden layer in which a new language's sounds are easiest to learn."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_nnet.encoder_donor import EncoderDonor
from kaldi_ext.steps.train_nnet.encoder_plan import EncoderLayers, blocks_to_tune
from kaldi_ext.steps.train_nnet.flat_start import FlatStart
from kaldi_ext.training.chain.examples import total_seconds

log = logging.getLogger("kaldi_ext")
_DEPTHS = (3 / 6, 4 / 6, 5 / 6, 6 / 6)  # of the layers that are tried, as shares of all
_LEAST_FIRST_DEPTH = 1 / 3  # below it, one affine layer cannot check the transcripts
_SAMPLE_SECONDS = 240.0
_FEWEST_UTTERANCES = 8


def _layers_under(top: int, blocks: int, depth: int) -> EncoderLayers:
    frozen = max(top - blocks, 1)
    first = min(max(frozen, math.ceil(_LEAST_FIRST_DEPTH * depth)), top)
    return EncoderLayers(first, frozen, top)


def _best_layers(
    start: FlatStart,
    donor: EncoderDonor,
    candidates: Sequence[EncoderLayers],
    speech: Sequence[Recording],
) -> EncoderLayers:
    """The candidate on whose top layer a flat start does best on held-out speech."""
    sample = start.sample(speech, _SAMPLE_SECONDS)
    if len(candidates) == 1 or len(sample) < _FEWEST_UTTERANCES:
        return candidates[(len(candidates) - 1) // 2]
    cached = donor.cached
    wanted = [str(layer) for layer in sorted({layer for own in candidates for layer in own})]

    def fill_cache(item: Recording) -> None:
        cached.rows(item.clip.samples(cached.encoder.rate), wanted)

    def objective(layers: EncoderLayers) -> float:
        reading_top = replace(donor, layers=layers._replace(first=layers.top))
        return start._replace(donor=reading_top).held_out_objective(sample)

    list(map_in_threads(fill_cache, sample, "running the donor on a sample"))
    objectives = dict(zip(candidates, map(objective, candidates), strict=True))
    figures = ", ".join(f"{layers.top}: {value:.3f}" for layers, value in objectives.items())
    log.info("the held-out LF-MMI objective of each layer: %s", figures)
    return max(candidates, key=objectives.__getitem__)


def with_chosen_layers(
    start: FlatStart, speech: Sequence[Recording], options: TrainNnetOptions, space: Workspace
) -> FlatStart:
    """The flat start, once its donor knows the layers that the model is to read and to tune."""
    donor = start.donor
    assert isinstance(donor, EncoderDonor)
    encoder = donor.cached.encoder
    depth = len(encoder.layers)
    blocks = blocks_to_tune(encoder, total_seconds(speech), options)
    lowest = (options.tuned_blocks or 0) + 1
    usual = {max(math.ceil(share * depth), lowest) for share in _DEPTHS}
    tops = [options.layer] if options.layer else sorted(usual)
    candidates = [_layers_under(top, blocks, depth) for top in tops]
    layers = space.step(
        "choosing the donor's layer", lambda: _best_layers(start, donor, candidates, speech)
    )
    log.info(
        "the model reads layer %d, and tunes %d blocks", layers.top, layers.top - layers.frozen
    )
    return start._replace(donor=replace(donor, layers=layers))
