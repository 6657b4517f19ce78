"""Learning from recordings without text, which a teacher or the first model itself labels."""

from dataclasses import replace
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.report.new_model import self_training_line
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.steps.train_nnet.training import LanguageTrainer, TrainedModel
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.held_out import DataSplit
from kaldi_ext.training.labelling.labeller import Labeller, save_labels
from kaldi_ext.training.labelling.store import LabelStore

TEACHER = "train-nnet's first model"


class LabelTraining(NamedTuple):
    """The outcome of training on labels. best: the second model, unless it makes more errors.

    text: that of its language model, still without the held-out transcripts.
    """

    best: TrainedModel
    text: LmText
    left_out: list[LeftOut]
    remarks: list[str]


def _own_labeller(trainer: LanguageTrainer, first: TrainedModel) -> Labeller:
    space = trainer.space
    folder = space.scratch / "teacher"
    trainer.write(first, trainer.text, folder)
    teacher = replace(find_recogniser(folder, space.scratch), name=TEACHER)
    store = LabelStore(space.kept / "labels")  # not the cache: no later run has this teacher
    return Labeller(teacher, store, trainer.options.nj)


def learn_from_labels(
    trainer: LanguageTrainer,
    first: TrainedModel,
    speech: DataSplit,
    normaliser: Normaliser,
    teacher: Labeller | None,
) -> LabelTraining:
    """Label `speech.untranscribed`, and train the first model on all the speech."""
    space = trainer.space
    labeller = teacher or _own_labeller(trainer, first)
    items = space.step(
        "labelling what has no text", lambda: labeller.label(speech.untranscribed, space)
    )
    remarks = save_labels(items, space)

    texts = [*speech.training, *(item for item in items if isinstance(item, Recording))]
    builder = first.model.supervision_builder(texts, normaliser)
    checked = space.step(
        "checking the labels", lambda: builder.build(items, space.kept / "labelled_examples")
    )
    text = trainer.text
    if not checked.examples:
        return LabelTraining(first, text, checked.left_out, remarks)

    if teacher:  # a model's own labels would only teach it its misspellings
        labels = [example.utterance.text.split(" ") for example in checked.examples]
        trainer = trainer._replace(text=text._replace(sentences=[*text.sentences, *labels]))
    second = trainer.train(first.model, builder, [*first.speech, *checked.examples], "labels")
    if first.evaluation and second.evaluation:
        before, after = (
            x.models[0].verdict.total.errors for x in (first.evaluation, second.evaluation)
        )
        is_kept = after <= before
        remark = self_training_line(first.evaluation, second.evaluation, is_kept, bool(teacher))
        remarks = [remark, *remarks]
        if not is_kept:
            return LabelTraining(first, text, checked.left_out, remarks)
    return LabelTraining(second, trainer.text, checked.left_out, remarks)
