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
    learner: SupervisionBuilder,
    adapted: AdaptedNetwork,
    dev: Sequence[Recording],
    training: Sequence[AlignedExample],
    scratch: Path,
) -> float:
    """On the speech that is scored. It is 0 if none of that can be aligned with its text."""
    if not dev:
        return relative_gain(adapted.objectives["none"], adapted.objectives[adapted.depth])
    tests = learner.build(dev, scratch / "dev_examples").usable
    if not tests:
        return 0.0
    bigram = phone_bigram(learner.aligner, training)
    before = objective_on(tests, learner.model, {}, bigram)
    return relative_gain(before, objective_on(tests, learner.model, adapted.parameters, bigram))


def _caveats(adapted: AdaptedNetwork, speech: DataSplit) -> list[str]:
    caveats = []
    if count := sum(item.reason == TRAINED_ON for item in speech.dev_left_out):
        some = f"Some of --dev-data was also trained on: these figures are without those {count}."
        caveats.append(some if speech.dev else _NO_DEV_LEFT)
    if adapted.was_chosen and not speech.dev:
        caveats.append(_SAME_SPEECH)
    return caveats


def judge_adaptation(
    original: EvaluatedSystem,
    learner: SupervisionBuilder,
    adapted: AdaptedNetwork,
    speech: DataSplit,
    training: Sequence[AlignedExample],
    old_tests: Sequence[Recording],
    scratch: Path,
) -> AdaptationVerdict:
    """On `speech.dev`, or without any on `speech.held_out`. `old_tests` do not sway it."""
    model_file = scratch / "adapted.mdl"
    write_nnet_file(model_file, learner.model.file, adapted.parameters)
    spec = ChainSpec(learner.model.directory).with_network(model_file)
    candidate = evaluated_system("adapted", spec, learner.normaliser.language)
    contestants = original, candidate
    recordings = speech.tests
    findings = score_models(contestants, recordings, speech.dev_left_out if speech.dev else [])
    before, after = (model.verdict for model in findings.models)
    decision = decide(
        before, after, lambda: _objective_gain(learner, adapted, speech.dev, training, scratch)
    )
    teacher = next((recording.teacher for recording in recordings if recording.teacher), "")
    forgetting = measure_forgetting(*contestants, old_tests) if old_tests else None
    return AdaptationVerdict(findings, decision, _caveats(adapted, speech), teacher, forgetting)
