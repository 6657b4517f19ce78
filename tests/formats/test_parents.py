import numpy as np
import pytest

import kaldi_ext as kx
from kaldi_ext.formats.parents import read_parents, write_parents


def test_parents_read_back(tmp_path):
    path = tmp_path / "parents.int"
    write_parents(path, np.array([0, 1, 0]))
    assert path.read_text() == "0 0\n1 1\n2 0\n"
    assert read_parents(path).tolist() == read_parents(path, 3).tolist() == [0, 1, 0]


@pytest.mark.parametrize("text", ["0 0\n", "1 0\n0 0\n", "0 0\n1\n", "0 0\n1 0 0\n"])
def test_each_pdf_needs_its_line_in_order(text, tmp_path):
    (tmp_path / "parents.int").write_text(text)
    with pytest.raises(kx.KaldiExtError, match="each of the 2 pdfs, in order"):
        read_parents(tmp_path / "parents.int", 2)
