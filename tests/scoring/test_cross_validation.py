from pathlib import Path

from kaldi_ext.scoring.cross_validation import held_out_choices
from kaldi_ext.scoring.decodes import DecodeResult


def test_each_fold_gets_the_model_and_setting_that_suit_the_others():
    references = dict.fromkeys("abc", ("right",))
    models = [
        {"a": ["right", "a1"], "b": ["b0", "right"], "c": ["c0", "c1"]},
        {"a": ["a2"], "b": ["right"], "c": ["right"]},
    ]
    choices = [{key: [(word,) for word in words] for key, words in m.items()} for m in models]
    decodes = [DecodeResult(Path(), 0, 0, {}, [], [], at_each_setting=own) for own in choices]
    held_out = held_out_choices(references, decodes, {"a": 0, "b": 1, "c": 2})
    assert held_out == {"a": ("a2",), "b": ("b0",), "c": ("c0",)}
