"""Self-training: a new language's first model labels the recordings that have no text."""

from dataclasses import replace
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.report.new_model import self_training_line
from kaldi_ext.steps.train_nnet.training import LanguageTrainer, TrainedModel
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.held_out import DataSplit
from kaldi_ext.training.labelling.labeller import Labeller, save_labels
from kaldi_ext.training.labelling.store import LabelStore

TEACHER = "train-nnet's first model"


class SelfTraining(NamedTuple):
    """The outcome of self-training. best: the second model, unless it makes more errors."""

    best: TrainedModel
    left_out: list[LeftOut]
    remarks: list[str]


def learn_from_own_labels(
    trainer: LanguageTrainer, first: TrainedModel, speech: DataSplit, normaliser: Normaliser
) -> SelfTraining:
    """Label `speech.untranscribed` with the first model, and train that on all the speech."""
    space = trainer.space
    folder = space.scratch / "teacher"
    trainer.write(first, trainer.text, folder)
    teacher = replace(find_recogniser(folder, space.scratch), name=TEACHER)
    store = LabelStore(space.kept / "labels")  # not the cache: no later run has this teacher
    labeller = Labeller(teacher, store, trainer.options.nj)
    items = space.step(
        "labelling what has no text", lambda: labeller.label(speech.untranscribed, space)
    )
    remarks = save_labels(items, space)

    texts = [*speech.training, *(item for item in items if isinstance(item, Recording))]
    builder = first.model.supervision_builder(texts, normaliser)
    checked = space.step(
        "checking the labels", lambda: builder.build(items, space.kept / "labelled_examples")
    )
    if not checked.examples:
        return SelfTraining(first, checked.left_out, remarks)

    second = trainer.train(first.model, builder, [*first.speech, *checked.examples], "labels")
    if not (first.evaluation and second.evaluation):
        return SelfTraining(second, checked.left_out, remarks)
    before, after = (
        x.models[0].verdict.total.errors for x in (first.evaluation, second.evaluation)
    )
    is_kept = after <= before
    remark = self_training_line(first.evaluation, second.evaluation, is_kept)
    return SelfTraining(second if is_kept else first, checked.left_out, [remark, *remarks])
