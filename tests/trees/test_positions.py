"""Pdfs that are split by word position."""

import numpy as np

from kaldi_ext.directories.kaldi.lang_dir import word_positions
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.trees.positions import split_by_position


def test_each_pdf_gets_one_position_and_transition_ids_keep_their_meaning(experiment):
    old = ModelDir(experiment / "exp/tri1").system
    phones = old.transitions.ids.phone[1:]
    position_of_phone = np.arange(phones.max() + 1) % 3
    new, parents, positions = split_by_position(old, position_of_phone)
    new.check()
    assert len(parents) == new.tree.num_pdfs > old.tree.num_pdfs
    pdfs = new.transitions.ids.pdf[1:]
    np.testing.assert_array_equal(new.transitions.ids.phone[1:], phones)
    np.testing.assert_array_equal(new.transitions.log_probs, old.transitions.log_probs)
    np.testing.assert_array_equal(parents[pdfs], old.transitions.ids.pdf[1:])
    np.testing.assert_array_equal(positions[pdfs], position_of_phone[phones])


def test_silence_and_noise_are_outside_words_wherever_they_stand(experiment, tmp_path):
    topology = ModelDir(experiment / "exp/tri1").transitions.topology
    names = ["nonword", "begin", "end", "internal", "singleton"]
    (tmp_path / "phones").mkdir()
    lines = [f"{phone} {names[(phone - 1) % 5]}\n" for phone in topology.phones]
    (tmp_path / "phones/word_boundary.int").write_text("".join(lines))
    (tmp_path / "phones/context_indep.int").write_text("1\n2\n3\n4\n5\n")
    assert word_positions(tmp_path, topology)[1:11].tolist() == [0] * 6 + [1, 2, 3, 4]
