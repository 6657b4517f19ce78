"""The encoders of Whisper and of the wav2vec2 family, through `transformers`."""

import logging
import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from transformers.models.whisper.modeling_whisper import WhisperEncoder

from kaldi_ext.acoustic.encoder.blocks import TransformerBlocks
from kaldi_ext.acoustic.encoder.encoder import Timing
from kaldi_ext.acoustic.encoder.windows import Windowing, windows_of
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import FULL_SCALE
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.methods.encoder_tuning.precision import (
    has_quick_bfloat16,
    mixed_precision,
    round_matrices,
)

log = logging.getLogger("kaldi_ext")
WHISPER = "whisper"
WAV2VEC2_FAMILY = (
    *("wav2vec2", "wav2vec2-conformer", "hubert", "wavlm", "data2vec-audio"),
    *("unispeech", "unispeech-sat"),
)
_NORMALISING_LAST = (WHISPER, "wav2vec2-conformer")  # the others may, or else normalise first
_WINDOWING = Windowing(seconds=25, margin=2)  # with both margins, Whisper can still take it


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Limit PyTorch's threads. A job has one, since it is forked, which more do not survive."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def loading() -> Iterator[None]:
    """Silence `transformers` while it loads, and turn its many kinds of error into one."""
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        with torch_threads(1):
            yield
    except KaldiExtError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise KaldiExtError(f"cannot be loaded: {cause}") from error


def _extractor(name: str, config: Any) -> Any:
    """The model's feature extractor, or the usual one for a checkpoint that has none."""
    if not Path(name).is_dir() or any(Path(name).glob("*processor_config.json")):
        return transformers.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
    log.warning("%s has no preprocessor_config.json, so the usual one is assumed", name)
    if config.model_type == WHISPER:
        return transformers.WhisperFeatureExtractor(feature_size=config.num_mel_bins)
    return transformers.Wav2Vec2FeatureExtractor()


def check_weights(report: dict[str, Any]) -> None:
    """Refuse missing weights, which would start at random. Only training needs the mask's."""
    if missing := sorted(key for key in report["missing_keys"] if "masked_spec_embed" not in key):
        raise KaldiExtError(f"lacks {len(missing)} of its weights, such as {missing[0]}")


def _load(name: str) -> tuple[Any, Any]:
    """The encoder, and what prepares its input."""
    config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
    if config.model_type not in (WHISPER, *WAV2VEC2_FAMILY):
        known = ", ".join((WHISPER, *WAV2VEC2_FAMILY))
        raise KaldiExtError(f"is a {config.model_type} model, and must be one of {known}")
    is_our_copy = config.architectures == [WhisperEncoder.__name__]
    kind: Any = WhisperEncoder if is_our_copy else transformers.AutoModel
    model, report = kind.from_pretrained(name, dtype=torch.float32, output_loading_info=True)
    check_weights(report)
    if hasattr(model, "masked_spec_embed"):
        torch.nn.init.zeros_(model.masked_spec_embed)  # so that two copies are equal
    if config.model_type == WHISPER and not is_our_copy:
        model = model.encoder
    return model.eval(), _extractor(name, config)


def _save(model: Any, extractor: Any, target: Path) -> None:
    model.save_pretrained(target)
    extractor.save_pretrained(target)
    for path in target.glob("*.safetensors"):  # the library lets only their owner read them
        shutil.copymode(target / "config.json", path)


def copy_hub_network(name: str, target: Path) -> None:
    """Write the encoder alone of a folder, or of a model on the hub."""
    with loading():
        model, extractor = _load(name)
    _save(model, extractor, target)


def copy_with_blocks(source: Path, target: Path, layer: int, upper: TransformerBlocks) -> None:
    """Write an encoder whose blocks above `layer` are `upper`. It ends where they do."""
    with loading():
        model, extractor = _load(str(source))
    stack = _stack_of(model)
    depth = layer + len(upper)
    stack.layers = stack.layers[:depth]
    model.config.num_hidden_layers = depth
    for own, tuned in zip(stack.layers[layer:], upper.layers, strict=True):
        own.load_state_dict(tuned.state_dict())
    _save(model, extractor, target)


def _stack_of(model: Any) -> Any:
    """The part of a model that holds its transformer blocks."""
    return model if model.config.model_type == WHISPER else model.encoder


def best_device() -> str:
    """The GPU if there is one, and otherwise the processor."""
    return "cuda" if torch.cuda.is_available() else "cpu"


class HubEncoder:
    """An encoder from `transformers`. Layer N is the output of the Nth transformer block.

    Threads may share it.  final_norm: what the library applies to the output of the last block.
    With `may_round`, it works in bfloat16 if its device has that, and then `is_rounded`.
    """

    def __init__(self, folder: Path, device: str = "cpu", may_round: bool = False) -> None:
        with loading():
            self._model, self._extractor = _load(str(folder))
        self._model.requires_grad_(False).to(device)
        self.is_rounded = may_round and has_quick_bfloat16(device)
        if self.is_rounded:
            round_matrices(self._model)
        config = self._model.config
        self.device = device
        self.rate: int = self._extractor.sampling_rate
        self.dim: int = config.hidden_size
        self.layers = [str(number + 1) for number in range(config.num_hidden_layers)]

        # The library's model keeps only what comes before the blocks, which are run here.
        stack = _stack_of(self._model)
        self.blocks = TransformerBlocks.of(stack)
        stack.layers = torch.nn.ModuleList()
        self.final_norm: torch.nn.Module = torch.nn.Identity()
        if config.model_type in _NORMALISING_LAST or getattr(config, "do_stable_layer_norm", False):
            self.final_norm, stack.layer_norm = stack.layer_norm, self.final_norm

        if config.model_type == WHISPER:
            self._prepare = self._log_mel
            self._embed = self._embed_whisper
            self.stride = self._extractor.hop_length * self._model.conv2.stride[0]
            reach = 0  # its frames are centred on multiples of the stride
        else:
            self._model.adapter = None  # it would lower the frame rate after the blocks
            stack.embed_positions = None  # a conformer's, which `blocks` has taken
            self._prepare = self._waveform
            self._embed = self._embed_wav2vec2
            self.stride = math.prod(config.conv_stride)
            steps = np.cumprod([1, *config.conv_stride[:-1]])
            reach = int(steps @ (np.array(config.conv_kernel) - 1)) + 1
        self.timing = Timing(reach / 2 / self.rate, self.stride / self.rate)

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        samples = samples / np.float32(FULL_SCALE)
        pieces = [
            [rows[window.kept] for rows in self._outputs(samples[window.samples], layers)]
            for window in windows_of(len(samples), self.rate, self.stride, _WINDOWING)
        ]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    def precision(self) -> torch.autocast:
        """The context in which to run `blocks`."""
        return mixed_precision(self.device, self.is_rounded)

    def _outputs(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        numbers = [self.layers.index(name) for name in layers]
        with torch_threads(1), torch.no_grad():
            inputs = self._prepare(samples).to(self.device)
            with self.precision():
                rows = self._embed(inputs).float()
                outputs = list(islice(self.blocks.outputs(rows), max(numbers) + 1))
        return [outputs[number][0].float().cpu().numpy() for number in numbers]

    def _waveform(self, samples: Floats) -> torch.Tensor:
        return self._extractor(samples, sampling_rate=self.rate, return_tensors="pt").input_values

    def _log_mel(self, samples: Floats) -> torch.Tensor:
        """Whisper's features, without padding to 30 seconds, which costs as speech does."""
        return self._extractor(
            samples, sampling_rate=self.rate, padding="longest", return_tensors="pt"
        ).input_features

    def _embed_wav2vec2(self, inputs: torch.Tensor) -> torch.Tensor:
        """The (1, frames, dim) input of the first block, from what `_prepare` gave."""
        return self._model(inputs).last_hidden_state

    def _embed_whisper(self, inputs: torch.Tensor) -> torch.Tensor:
        """The (1, frames, dim) input of the first block, from what `_prepare` gave."""
        rows = torch.nn.functional.gelu(self._model.conv1(inputs))
        rows = torch.nn.functional.gelu(self._model.conv2(rows)).transpose(1, 2)
        return rows + self._model.embed_positions.weight[: rows.shape[1]]
