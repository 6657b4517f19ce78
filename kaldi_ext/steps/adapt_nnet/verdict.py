"""The verdict on an adapted network: `evaluate`'s figures, and whether it is kept."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.evaluation.systems import EvaluatedSystem, evaluated_system, score_models
from kaldi_ext.formats.nnet3_model import write_nnet_file
from kaldi_ext.recognition.specs import ChainSpec
from kaldi_ext.report.adaptation import AdaptationVerdict
from kaldi_ext.scoring.keeping import decide, relative_gain
from kaldi_ext.steps.adapt_nnet.adaptation import AdaptedNetwork
from kaldi_ext.steps.adapt_nnet.old_speech import measure_forgetting
from kaldi_ext.training.chain.examples import AlignedExample
from kaldi_ext.training.chain.held_out import TRAINED_ON, DataSplit
from kaldi_ext.training.chain.objective import objective_on, phone_bigram
from kaldi_ext.training.chain.supervision import SupervisionBuilder

_SAME_SPEECH = "The same speech chose among the layers, which flatters the gain a little."
_NO_DEV_LEFT = "All of --dev-data is in the training speech too, so a part of that was held out."


def _objective_gain(
    builder: SupervisionBuilder,
    adapted: AdaptedNetwork,
    dev: Sequence[Recording],
    training: Sequence[AlignedExample],
    scratch: Path,
) -> float:
    """The relative gain in the LF-MMI objective on the scored speech, or 0 if none of it aligns."""
    if not dev:
        return relative_gain(adapted.objectives["none"], adapted.objectives[adapted.depth])
    tests = builder.build(dev, scratch / "dev_examples").examples
    if not tests:
        return 0.0
    bigram = phone_bigram(builder.aligner, training)
    before = objective_on(tests, builder.model, {}, bigram)
    return relative_gain(before, objective_on(tests, builder.model, adapted.parameters, bigram))


def caveats_of(speech: DataSplit, was_chosen: bool) -> list[str]:
    """What flatters the verdict. was_chosen: whether the model is one of several."""
    caveats = []
    if count := sum(item.reason == TRAINED_ON for item in speech.dev_left_out):
        some = f"Some of --dev-data was also trained on: these figures are without those {count}."
        caveats.append(some if speech.dev else _NO_DEV_LEFT)
    if was_chosen and not speech.dev:
        caveats.append(_SAME_SPEECH)
    return caveats


def judge_adaptation(
    original: EvaluatedSystem,
    builder: SupervisionBuilder,
    adapted: AdaptedNetwork,
    speech: DataSplit,
    training: Sequence[AlignedExample],
    old_tests: Sequence[Recording],
    scratch: Path,
) -> AdaptationVerdict:
    """The verdict on `speech.tests`. Forgetting on `old_tests` is measured, and has no say."""
    model_file = scratch / "adapted.mdl"
    write_nnet_file(model_file, builder.model.file, adapted.parameters)
    spec = ChainSpec(builder.model.directory).with_network(model_file)
    candidate = evaluated_system("adapted", spec, builder.normaliser.language)
    systems = original, candidate
    recordings = speech.tests
    evaluation = score_models(systems, recordings, speech.dev_left_out if speech.dev else [])
    before, after = (model.verdict for model in evaluation.models)
    decision = decide(
        before, after, lambda: _objective_gain(builder, adapted, speech.dev, training, scratch)
    )
    teacher = next((recording.teacher for recording in recordings if recording.teacher), "")
    forgetting = measure_forgetting(*systems, old_tests) if old_tests else None
    caveats = caveats_of(speech, adapted.was_chosen)
    return AdaptationVerdict(evaluation, decision, caveats, teacher, forgetting)
