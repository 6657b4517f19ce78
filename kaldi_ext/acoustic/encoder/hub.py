"""The encoders of Whisper and of the wav2vec2 family, through `transformers`."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from transformers.models.whisper.modeling_whisper import WhisperEncoder

from kaldi_ext.acoustic.encoder.encoder import Timing
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import FULL_SCALE
from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
WHISPER = "whisper"
WAV2VEC2_FAMILY = (
    *("wav2vec2", "wav2vec2-conformer", "hubert", "wavlm", "data2vec-audio"),
    *("unispeech", "unispeech-sat"),
)
_WINDOW_SECONDS = 25  # of a longer utterance at a time. With its margins, Whisper can take it.
_MARGIN_SECONDS = 2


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


def copy_hub_network(name: str, target: Path) -> None:
    """Write the encoder alone of a folder, or of a model on the hub."""
    with loading():
        model, extractor = _load(name)
    model.save_pretrained(target)
    extractor.save_pretrained(target)


class _EnoughError(Exception):
    """The signal that ends a forward pass at the highest layer that is wanted."""


class HubEncoder:
    """An encoder from `transformers`. Layer N is the output of the Nth transformer block."""

    def __init__(self, folder: Path) -> None:
        with loading():
            self._model, self._extractor = _load(str(folder))
        config = self._model.config
        self.rate: int = self._extractor.sampling_rate
        if config.model_type == WHISPER:
            self._blocks = self._model.layers
            self._forward = self._forward_whisper
            self._stride = self._extractor.hop_length * self._model.conv2.stride[0]
            reach = 0  # its frames are centred on multiples of the stride
        else:
            self._blocks = self._model.encoder.layers
            self._forward = self._forward_wav2vec2
            self._stride = math.prod(config.conv_stride)
            steps = np.cumprod([1, *config.conv_stride[:-1]])
            reach = int(steps @ (np.array(config.conv_kernel) - 1)) + 1
        self.timing = Timing(reach / 2 / self.rate, self._stride / self.rate)
        self.layers = [str(number + 1) for number in range(len(self._blocks))]

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        samples = samples / np.float32(FULL_SCALE)
        window = round(_WINDOW_SECONDS / self.timing.step)  # in frames
        margin = round(_MARGIN_SECONDS / self.timing.step)
        pieces = []
        starts = range(0, max(len(samples) // self._stride - margin, 1), window)
        for start in starts:
            first = max(start - margin, 0)
            is_last = start == starts[-1]
            end = len(samples) if is_last else (start + window + margin) * self._stride
            outputs = self._outputs(samples[first * self._stride : end], layers)
            kept = slice(start - first, None if is_last else start - first + window)
            pieces.append([rows[kept] for rows in outputs])
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    def _outputs(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        outputs: list[Floats] = []
        numbers = [self.layers.index(name) for name in layers]

        def keep(block: Any, given: Any, result: Any) -> None:
            rows = result[0] if isinstance(result, tuple) else result
            outputs.append(rows[0].numpy().copy())
            if len(outputs) > max(numbers):
                raise _EnoughError

        hooks = [block.register_forward_hook(keep) for block in self._blocks]
        try:
            with torch_threads(1), torch.inference_mode(), suppress(_EnoughError):
                self._forward(samples)
        finally:
            for hook in hooks:
                hook.remove()
        return [outputs[number] for number in numbers]

    def _forward_wav2vec2(self, samples: Floats) -> None:
        prepared = self._extractor(samples, sampling_rate=self.rate, return_tensors="pt")
        self._model(prepared.input_values)

    def _forward_whisper(self, samples: Floats) -> None:
        """Run Whisper's encoder without padding to 30 seconds, which would cost as speech does."""
        prepared = self._extractor(
            samples, sampling_rate=self.rate, padding="longest", return_tensors="pt"
        )
        rows = torch.nn.functional.gelu(self._model.conv1(prepared.input_features))
        rows = torch.nn.functional.gelu(self._model.conv2(rows)).transpose(1, 2)
        rows = rows + self._model.embed_positions.weight[: rows.shape[1]]
        for block in self._blocks:
            result = block(rows, None)
            rows = result[0] if isinstance(result, tuple) else result
