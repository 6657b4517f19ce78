"""A tiny CTC model that can read the made-up language, and speech with a pause after each word."""

import json

import numpy as np
import soundfile
import torch
import transformers
import voices
from hub_models import save_encoder
from scipy.signal import resample_poly
from torch.nn import functional

import kaldi_ext as kx

LETTERS = "AEIOULMNRV"
ACCENT = 1.06  # the formant scale of the voice that the model is adapted to
_BANDS = 24
_TAPS = 128


def save_vocabulary(folder, letters, **settings):
    """letters: those after the blank and the space, or such letters for each language."""

    def numbered(own):
        return {token: number for number, token in enumerate(["<pad>", "|", *own])}

    is_nested = isinstance(letters, dict)
    table = {x: numbered(own) for x, own in letters.items()} if is_nested else numbered(letters)
    (folder / "vocab.json").write_text(json.dumps(table))
    transformers.Wav2Vec2CTCTokenizer(folder / "vocab.json", **settings).save_pretrained(folder)


def sentences(count, seed, formant_scale=1.0, words=voices.WORDS):
    random = np.random.default_rng(seed)
    for _ in range(count):
        said = random.choice(words, 4).tolist()
        yield said, voices.speak(said, random, formant_scale, pause_share=1)


def write_speech(folder, count, seed, formant_scale=1.0, words=voices.WORDS):
    folder.mkdir()
    for number, (said, samples) in enumerate(sentences(count, seed, formant_scale, words)):
        soundfile.write(folder / f"{number:03}.wav", samples, voices.RATE)
        (folder / f"{number:03}.txt").write_text(" ".join(said).capitalize() + ".\n")


def _labelled_speech():
    """The samples of many words, and the output for each: a letter, or the space in a pause."""
    random = np.random.default_rng(0)
    samples, outputs = [], []
    for word in voices.WORDS * 6:
        for letter in word:
            pause, sound, _ = np.split(voices.speak([letter], random, pause_share=0), [2000, -2000])
            samples.append(sound)
            outputs += [2 + LETTERS.index(letter.upper())] * len(sound)
        samples.append(pause)
        outputs += [1] * len(pause)
    return np.concatenate(samples), outputs


def save_ctc_reader(folder):
    """Its convolutions are a filter bank, its blocks are random, and the rest is trained."""
    shape = {"conv_dim": [_BANDS] * 2, "conv_kernel": [_TAPS, 80], "conv_stride": [8, 40]}
    shape |= {"feat_extract_norm": "layer", "conv_bias": True}
    shape |= {"num_conv_pos_embeddings": 8, "vocab_size": 2 + len(LETTERS)}
    model, extractor = save_encoder(folder, "wav2vec2", dim=32, do_stable_layer_norm=True, **shape)
    model.requires_grad_(False)
    bank, smoothing = (layer.conv.weight for layer in model.wav2vec2.feature_extractor.conv_layers)
    turns = torch.linspace(200, 3000, _BANDS)[:, None] * torch.arange(_TAPS) / 16000
    bank[:, 0] = torch.cos(2 * torch.pi * turns) * torch.hann_window(_TAPS)
    smoothing[:] = torch.eye(_BANDS)[..., None] / 80

    samples, outputs = _labelled_speech()
    inputs = extractor(resample_poly(samples, 2, 1), sampling_rate=16000, return_tensors="pt")
    bands = model.wav2vec2.feature_extractor(inputs.input_values).transpose(1, 2)
    labels = torch.tensor(outputs[190::160][: bands.shape[1]])  # at the middle of each frame
    projection, encoder = model.wav2vec2.feature_projection, model.wav2vec2.encoder
    trained = torch.nn.ModuleList([projection, encoder.pos_conv_embed, model.lm_head])
    optimiser = torch.optim.Adam(trained.requires_grad_().parameters(), 0.03)
    for _ in range(100):  # the blocks are left out, since they change little
        hidden = projection(bands)[0]
        logits = model.lm_head(encoder.layer_norm(hidden + encoder.pos_conv_embed(hidden)))
        optimiser.zero_grad()
        functional.cross_entropy(logits[0], labels).backward()
        optimiser.step()
    model.save_pretrained(folder)
    save_vocabulary(folder, LETTERS)


def build_ctc_models(root):
    """The CTC model `ctc`, and `adapted`, which adapt-nnet makes of it with `accent`."""
    save_ctc_reader(root / "ctc")
    write_speech(root / "accent", 24, seed=1, formant_scale=ACCENT)
    write_speech(root / "unseen", 8, seed=2, formant_scale=ACCENT)
    write_speech(root / "native", 8, seed=3)
    options = kx.AdaptNnetOptions(nj=1, prevent_forgetting=False)  # 16 words are its whole language
    kx.adapt_nnet(root / "ctc", root / "accent", root / "adapted", options)
