"""Loading a CTC model of the wav2vec2 family, with the text that each of its outputs writes."""

from typing import Any, NamedTuple

import torch
import transformers

from kaldi_ext.acoustic.encoder.hub import check_weights, loading
from kaldi_ext.errors import KaldiExtError

_UNKNOWN_LETTER = "\ufffd"  # no model has a word with it, so a label is cut around that word


class LoadedCtc(NamedTuple):
    """A CTC model from `transformers`, and what prepares its input.

    spellings: what each output writes. That is nothing for the blank, and a space between words.
    """

    model: Any
    extractor: Any
    spellings: list[str]


def load_ctc(name: str, adapter: str) -> LoadedCtc:
    """Load a folder, or a model on the hub. adapter: that of a language in MMS, or else ""."""
    with loading():
        model, report = transformers.AutoModelForCTC.from_pretrained(
            name, dtype=torch.float32, output_loading_info=True, trust_remote_code=False
        )
        if any(key.startswith("lm_head.") for key in report["missing_keys"]):
            raise KaldiExtError(
                "has no CTC head, so it writes no letters: give it to train-nnet as a donor"
            )
        check_weights(report)
        if adapter:
            model.load_adapter(adapter)
        extractor = transformers.AutoFeatureExtractor.from_pretrained(name)
        choice = {"target_lang": adapter} if adapter else {}
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, **choice)
    if not isinstance(tokenizer, transformers.Wav2Vec2CTCTokenizer):
        raise KaldiExtError("is a CTC model whose outputs are not letters")
    blanks = tokenizer.pad_token, tokenizer.bos_token, tokenizer.eos_token
    special = dict.fromkeys([tokenizer.unk_token, "<unk>", "[UNK]"], _UNKNOWN_LETTER)
    special |= dict.fromkeys(blanks, "") | {tokenizer.word_delimiter_token: " "}
    tokens = tokenizer.convert_ids_to_tokens(list(range(model.config.vocab_size)))
    spellings = [special.get(token, token) for token in tokens]
    if tokenizer.do_lower_case:
        spellings = [spelling.lower() for spelling in spellings]
    return LoadedCtc(model.eval(), extractor, spellings)
