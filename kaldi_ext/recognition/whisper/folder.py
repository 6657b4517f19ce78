"""A Whisper model in CTranslate2's form: converting one, and checking its files."""

import json
import re
import struct
from itertools import product
from pathlib import Path
from typing import IO, Any

import transformers
from ctranslate2.converters import TransformersConverter

from kaldi_ext.acoustic.encoder.hub import check_weights
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record
from kaldi_ext.text.languages import standard_code

WEIGHTS = "model.bin"
_END_OF_TEXT = "<|endoftext|>"
_ENGLISH_END_OF_TEXT = 50256  # the vocabulary of the models for English alone is one shorter
_SPACE = 220  # its token, in both vocabularies
_LANGUAGE_TOKEN = re.compile(r"<\|([a-z]{2,3})\|>")
_DECODER_LAYER = re.compile(r"decoder/layer_(\d+)/")


class _CheckingConverter(TransformersConverter):
    def load_model(self, model_class: Any, model_name_or_path: str, **settings: Any) -> Any:
        model, report = model_class.from_pretrained(
            model_name_or_path, output_loading_info=True, **settings
        )
        check_weights(report)
        return model

    def load_tokenizer(self, tokenizer_class: Any, model_name_or_path: str, **settings: Any) -> Any:
        """The model's tokenizer. Without its files, the library would make up an empty one."""
        tokenizer = tokenizer_class.from_pretrained(model_name_or_path, **settings)
        if "<|startoftranscript|>" not in tokenizer.get_vocab():
            raise KaldiExtError("has no tokenizer.json: copy that of the model that it came from")
        return tokenizer


def convert(name: str, target: Path) -> None:
    """Convert a folder, or a name on the hub, from the form of `transformers`."""
    _CheckingConverter(name).convert(str(target), quantization="int8")
    transformers.AutoTokenizer.from_pretrained(name).save_pretrained(target)


def _special_tokens(folder: Path) -> dict[str, int]:
    if not (folder / "tokenizer.json").exists():
        raise KaldiExtError("has no tokenizer.json")
    tokens = read_record(folder / "tokenizer.json")["added_tokens"]
    return {token["content"]: token["id"] for token in tokens}


def _language_tokens(tokens: dict[str, int]) -> dict[str, int]:
    """The token of each language, by Whisper's code for it."""
    return {match[1]: tokens[match[0]] for match in map(_LANGUAGE_TOKEN.fullmatch, tokens) if match}


def whisper_language(folder: Path, language: str) -> str:
    """Whisper's code for the language, or "" if it must be guessed. Fails if the model lacks it."""
    tokens = _special_tokens(folder)
    is_english_only = tokens.get(_END_OF_TEXT) == _ENGLISH_END_OF_TEXT
    if not language:
        return "en" if is_english_only else ""
    for code in ["en"] if is_english_only else _language_tokens(tokens):
        if standard_code(code) == standard_code(language):
            return code
    raise KaldiExtError(f"cannot write the language {language}: give another model")


def _read_number(stream: IO[bytes], kind: str) -> int:
    return struct.unpack(kind, stream.read(struct.calcsize(kind)))[0]


def _read_name(stream: IO[bytes]) -> str:
    return stream.read(_read_number(stream, "<H")).rstrip(b"\0").decode()


def _decoder_shape(weights: Path) -> tuple[int, int]:
    """The decoder's numbers of layers and of attention heads, which only this file records."""
    num_layers = num_heads = 0
    with open(weights, "rb") as stream:
        _read_number(stream, "<I")  # the format's version
        _read_name(stream)  # the kind of model
        _read_number(stream, "<I")  # the revision of that kind
        for _ in range(_read_number(stream, "<I")):
            name = _read_name(stream)
            rank = _read_number(stream, "<B")
            stream.read(4 * rank + 1)  # the shape and the type
            size = _read_number(stream, "<I")
            end = stream.tell() + size
            if layer := _DECODER_LAYER.match(name):
                num_layers = max(num_layers, int(layer[1]) + 1)
            elif name == "decoder/num_heads":
                num_heads = int.from_bytes(stream.read(size), "little")
            stream.seek(end)
    return num_layers, num_heads


def mended_files(folder: Path) -> dict[str, bytes] | None:
    """The model's files with a sound config.json, or None if its own is sound.

    A distilled model often lists the alignment heads of the larger one that taught it, which
    CTranslate2 would look for beyond its layers. A model that came without generation_config.json
    lacks its languages.
    """
    given = read_record(folder / "config.json")
    config = dict(given)
    num_layers, num_heads = _decoder_shape(folder / WEIGHTS)
    heads = set(map(tuple, config.get("alignment_heads") or ()))
    if not heads or not heads <= set(product(range(num_layers), range(num_heads))):
        upper_layers = range(num_layers // 2, num_layers)  # Whisper's own default
        config["alignment_heads"] = list(product(upper_layers, range(num_heads)))
    tokens = _special_tokens(folder)
    if not config.get("lang_ids") and tokens[_END_OF_TEXT] != _ENGLISH_END_OF_TEXT:
        config["lang_ids"] = sorted(_language_tokens(tokens).values())
    if not config.get("suppress_ids_begin"):
        config["suppress_ids_begin"] = [_SPACE, tokens[_END_OF_TEXT]]
    if config == given:
        return None
    paths = folder / WEIGHTS, folder / "tokenizer.json", *folder.glob("vocabulary.*")
    return {"config.json": json.dumps(config).encode()} | {x.name: x.read_bytes() for x in paths}
