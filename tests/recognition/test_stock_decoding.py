"""`evaluate` on the audio of AN4's test set, against Kaldi's decoding scripts."""

import os
from pathlib import Path

import pytest

import kaldi_ext as kx
from kaldi_ext.formats.text import read_map, write_lines


@pytest.mark.skipif("AN4" not in os.environ, reason="AN4 does not point at that corpus's audio")
@pytest.mark.usefixtures("an4")
@pytest.mark.parametrize(("name", "script"), [("tri1", "decode.sh"), ("tri3", "decode_fmllr.sh")])
def test_the_error_rate_is_at_most_half_a_point_above_kaldis(name, script, kaldi):
    """Both sides do without dither, whose random numbers would differ."""
    audio = {path.stem: path for path in Path(os.environ["AN4"]).rglob("*.wav")}
    keys = read_map("data/test/utt2spk")
    write_lines("data/test/wav.scp", [f"{key} {audio[key.partition('-')[2]]}" for key in keys])
    Path("conf").mkdir()
    write_lines("conf/mfcc.conf", ["--use-energy=false", "--dither=0"])
    model = Path("exp", name)
    kaldi(
        "steps/make_mfcc.sh --nj 1 data/test; steps/compute_cmvn_stats.sh data/test;"
        f"utils/mkgraph.sh data/lang_test {model} {model}/graph; rm -r {model}/decode_test;"
        f"steps/{script} --nj 1 {model}/graph data/test {model}/decode_test"
    )
    stock = (model / "decode_test/scoring_kaldi/best_wer").read_text()
    (ours,) = kx.evaluate("data/test", model)
    print(stock, ours)
    assert ours.wer <= float(stock.split()[1]) + 0.5
