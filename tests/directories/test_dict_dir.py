"""The names of a model's phones."""

from kaldi_ext.directories.kaldi.dict_dir import phone_names


def test_the_phone_table_of_another_model_gives_way_to_the_word_boundaries(tmp_path):
    (tmp_path / "word_boundary.int").write_text("1 nonword\n2 begin\n3 end\n")
    (tmp_path / "phones.txt").write_text("<eps> 0\nsil 1\na_B 2\na_E 3\n")
    assert phone_names(tmp_path, [1, 2, 3]) == {1: "sil", 2: "a_B", 3: "a_E"}
    (tmp_path / "phones.txt").write_text("<eps> 0\nsil 1\na_S 2\nb_B 3\n")
    assert phone_names(tmp_path, [1, 2, 3]) == {1: "p1", 2: "p1_B", 3: "p1_E"}
