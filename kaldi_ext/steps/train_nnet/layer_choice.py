"""Choosing the encoder's hidden layer in which a new language's sounds are easiest to learn."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median_low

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


def _layers_around(layer: int, blocks: int, depth: int) -> EncoderLayers:
    """The layers when half of the tuned blocks lie above `layer`, as far as there are any."""
    return _layers_under(min(max(layer + blocks // 2, blocks + 1), depth), blocks, depth)


def _best_layers(
    start: FlatStart,
    donor: EncoderDonor,
    candidates: Mapping[int, EncoderLayers],
    speech: Sequence[Recording],
) -> EncoderLayers:
    """The candidate of the layer on which a flat start does best on held-out speech."""
    sample = start.sample(speech, _SAMPLE_SECONDS)
    if len(candidates) == 1 or len(sample) < _FEWEST_UTTERANCES:
        return candidates[median_low(candidates)]
    cached = donor.cached
    needed_later = (layer for own in candidates.values() for layer in (own.first, own.frozen))
    wanted = [str(layer) for layer in sorted({*candidates, *needed_later})]

    def fill_cache(item: Recording) -> None:
        cached.rows(item.clip.samples(cached.encoder.rate), wanted)

    def objective(layer: int) -> float:
        reading_it = replace(donor, layers=donor.layers._replace(first=layer))
        return start._replace(donor=reading_it).held_out_objective(sample)

    list(map_in_threads(fill_cache, sample, "running the donor on a sample"))
    objectives = dict(zip(candidates, map(objective, candidates), strict=True))
    figures = ", ".join(f"{layer}: {value:.3f}" for layer, value in objectives.items())
    log.info("the held-out LF-MMI objective of each layer: %s", figures)
    return candidates[max(objectives, key=objectives.__getitem__)]


def with_chosen_layers(
    start: FlatStart, speech: Sequence[Recording], options: TrainNnetOptions, space: Workspace
) -> FlatStart:
    """The flat start, once its donor knows the layers that the model is to read and to tune."""
    donor = start.donor
    assert isinstance(donor, EncoderDonor)
    encoder = donor.cached.encoder
    depth = len(encoder.layers)
    blocks = blocks_to_tune(encoder, total_seconds(speech), options)
    if options.layer:
        candidates = {options.layer: _layers_under(options.layer, blocks, depth)}
    else:
        tried = (math.ceil(share * depth) for share in _DEPTHS)
        candidates = {layer: _layers_around(layer, blocks, depth) for layer in tried}
    layers = space.step(
        "choosing the donor's layer", lambda: _best_layers(start, donor, candidates, speech)
    )
    log.info(
        "the model reads layer %d, and tunes %d blocks", layers.top, layers.top - layers.frozen
    )
    return start._replace(donor=replace(donor, layers=layers))
