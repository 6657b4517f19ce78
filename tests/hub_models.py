"""Tiny models with random weights, in the folders that `transformers` saves."""

import torch
import transformers

_XLS_R = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
# What sets each well-known encoder apart: its kind, and the changes to that kind's configuration.
SHAPES = {
    "whisper-large-v3": ("whisper", {"num_mel_bins": 128}),
    "wav2vec2-base": ("wav2vec2", {}),
    "xls-r": ("wav2vec2", _XLS_R),
    "mms": ("wav2vec2", _XLS_R | {"adapter_attn_dim": 4}),
    "mhubert": ("hubert", {"conv_pos_batch_norm": True}),
    "wavlm": ("wavlm", {}),
    "conformer": ("wav2vec2-conformer", {}),
}


def save_encoder(folder, kind, dim=16, **changes):
    """Whisper, or a CTC model of the wav2vec2 family, of three blocks. Returns what was saved."""
    torch.manual_seed(0)
    if kind == "whisper":
        sizes = {"d_model": dim, "encoder_layers": 3, "encoder_ffn_dim": 24, "decoder_layers": 1}
        sizes |= {"encoder_attention_heads": 2, "decoder_attention_heads": 2, "decoder_ffn_dim": 8}
        config = transformers.WhisperConfig(**sizes | changes)
        model = transformers.WhisperForConditionalGeneration(config)
        extractor = transformers.WhisperFeatureExtractor(feature_size=config.num_mel_bins)
    else:
        sizes = {"vocab_size": 9, "hidden_size": dim, "num_hidden_layers": 3, "conv_dim": [8] * 7}
        sizes |= {"num_attention_heads": 2, "intermediate_size": 24}
        sizes |= {"num_conv_pos_embedding_groups": 2}
        config = transformers.AutoConfig.for_model(kind, **sizes | changes)
        model = transformers.AutoModelForCTC.from_config(config)
        extractor = transformers.Wav2Vec2FeatureExtractor()
    model.save_pretrained(folder)
    extractor.save_pretrained(folder)
    return model.eval(), extractor
