"""The manual's table of the stock scripts that take each kind of model, against stock Kaldi."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs/guides/reestimating.md"
ROW = re.compile(r"^\| `(\S+\.sh)` \| [^|]+ \| (yes|no) \| (yes|no) \|", re.MULTILINE)
TABLE = {script: {"GMM": gmm, "tied": tied} for script, gmm, tied in ROW.findall(PAGE.read_text())}

ONE_WEIGHT = "--min-lmwt 15 --max-lmwt 15"
SEARCH = "--nj 1 --skip-scoring true exp/new/graph data/two exp/new/{out}"
ALIGN = "--nj 1 data/two data/lang exp/new exp/{out}"
TRAIN = "--num-iters 2 120 200 data/few data/lang exp/new_ali exp/{out}"
# The arguments of each script, and a file that it must fill. They run in the table's order.
CALLS = {
    "utils/mkgraph.sh": ("data/lang_test exp/new exp/new/graph", "exp/new/graph/HCLG.fst"),
    "steps/decode.sh": (SEARCH, "exp/new/{out}/lat.1.gz"),
    "steps/decode_fmllr.sh": (SEARCH, "exp/new/{out}/trans.1"),
    "steps/align_si.sh": (ALIGN, "exp/{out}/ali.1.gz"),
    "steps/align_fmllr.sh": (ALIGN, "exp/{out}/trans.1"),
    "steps/make_denlats.sh": (ALIGN, "exp/{out}/lat.1.gz"),
    "steps/train_deltas.sh": (TRAIN, "exp/{out}/final.mdl"),
    "steps/train_lda_mllt.sh": (TRAIN, "exp/{out}/final.mdl"),
    "steps/train_sat.sh": (TRAIN, "exp/{out}/final.alimdl"),
    "steps/nnet3/chain/build_tree.sh": (
        "--frame-subsampling-factor 3 120 data/few data/lang_chain exp/new_ali exp/{out}",
        "exp/{out}/final.mdl",
    ),
    "steps/get_train_ctm.sh": ("data/few data/lang exp/new_ali", "exp/new_ali/ctm"),
    "steps/score_kaldi.sh": (
        f"{ONE_WEIGHT} --word-ins-penalty 0.0 --stats false data/two data/lang exp/new/rescored",
        "exp/new/rescored/scoring_kaldi/best_wer",
    ),
    "steps/lmrescore.sh": (
        "--skip-scoring true data/lang_test data/lang_test data/two exp/new/rescored exp/new/{out}",
        "exp/new/{out}/lat.1.gz",
    ),
    "steps/get_ctm.sh": (
        f"{ONE_WEIGHT} data/two data/lang exp/new/rescored",
        "exp/new/rescored/score_15/two.ctm",
    ),
}
BASELINE = """
    utils/subset_data_dir.sh --first data/few 2 data/two
    steps/align_si.sh --nj 1 data/few data/lang exp/mono exp/few_ali
    utils/mkgraph.sh data/lang_test exp/mono exp/mono/graph
    steps/decode.sh --nj 1 --skip-scoring true exp/mono/graph data/two exp/mono/decode_two
    cp -r data/lang data/lang_chain
    steps/nnet3/chain/gen_topo.py $(cat data/lang/phones/{non,}silence.csl) >data/lang_chain/topo
"""
MIXTURE = "train-tied-mixture --num-gaussians 50 --epochs 1"


def test_each_script_of_the_table_has_its_call():
    assert list(TABLE) == list(CALLS)


@pytest.mark.usefixtures("an4")
@pytest.mark.parametrize(
    ("kind", "stage", "folder"),
    [
        ("GMM", "train-nrds", "."),
        ("GMM", MIXTURE, "gmm"),
        ("tied", "train-tied-posterior --hidden-units 64 --network-folds 1", "."),
        pytest.param("tied", MIXTURE, ".", marks=pytest.mark.slow),
        pytest.param("tied", "train-soft-tying --family discrete", ".", marks=pytest.mark.slow),
    ],
    ids=["nrds", "mixture's gmm", "posterior", "mixture", "discrete"],
)
def test_stock_scripts_take_what_the_table_says(kind, stage, folder, kaldi, run):
    kaldi(BASELINE)
    run(f"{stage} data/few data/lang exp/few_ali exp/trained")
    Path("exp/trained", folder).rename("exp/new")
    run("align --nj 1 data/few data/lang exp/new exp/new_ali")
    run("rescore --skip-scoring true data/lang data/two exp/mono/decode_two exp/new/rescored")

    def works(script):
        arguments, result = (part.format(out=Path(script).stem) for part in CALLS[script])
        call = f"{script} {arguments} >{Path(script).stem}.log 2>&1 && test -s {result}"
        return kaldi(f"{call} && echo yes || echo no").decode().strip()

    assert {script: works(script) for script in TABLE} == {s: TABLE[s][kind] for s in TABLE}
