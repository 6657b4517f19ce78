import csv

import pytest

from kaldi_ext.formats.sheets import write_sheet


@pytest.mark.parametrize(("name", "separator"), [("a.tsv", "\t"), ("a.CSV", ",")])
def test_text_stays_text(name, separator, tmp_path):
    plain = ["a\tb", "a\nb", "a\rb", '"a', 'a"b', "a,b", "a\\b", "", "Grüße", "a=b"]
    formulas = ["=1+1", "+1", "-ing", "@a", " =1", "\t1", '=A("b")']
    write_sheet(tmp_path / name, [plain, formulas, [-1, 0.5, "caf\udcc3\udca9", "caf\udce9"]])
    with open(tmp_path / name, encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file, delimiter=separator, strict=True))
    assert rows == [plain, [f"'{text}" for text in formulas], ["-1", "0.5", "café", "caf\\xe9"]]
