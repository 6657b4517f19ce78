import numpy as np

from kaldi_ext.corpora.audio.clips import store
from kaldi_ext.report.sound import player
from kaldi_ext.scoring.error_analysis import worst_utterances
from kaldi_ext.scoring.verdict import Scorecard


def test_the_speaker_with_most_errors_is_heard_though_each_of_hers_is_small():
    references = {f"anna{n}": ["a"] for n in range(9)} | {f"s{n}": ["a"] * 3 for n in range(30)}
    card = Scorecard(references, dict.fromkeys(references, ()))
    speakers = {name: name[:4] for name in references}
    assert worst_utterances(card, speakers) == [*(f"s{n}" for n in range(19)), "anna0"]


def test_a_long_clip_adds_no_more_to_the_page_than_its_start(tmp_path):
    clip = store(np.random.default_rng(0).normal(0, 0.1, 8000 * 100), 8000, tmp_path / "a.raw")
    assert 150_000 < len(player(clip)) < 165_000
