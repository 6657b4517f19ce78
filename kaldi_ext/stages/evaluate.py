"""Score recognisers on transcribed speech."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_vosk
from kaldi_ext.runner.stopping import temporary_folder
from kaldi_ext.steps.stage import stage

with needing_vosk("evaluate"):
    from kaldi_ext.corpora.speech import SpeechSource
    from kaldi_ext.evaluation.systems import evaluated_system, score_models
    from kaldi_ext.recognition.opening import find_recogniser
    from kaldi_ext.report.evaluation import write_evaluation_report
    from kaldi_ext.steps.phrases import with_phrases

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.kinds import models_at
from kaldi_ext.evaluation.results import EvaluationResult
from kaldi_ext.evaluation.speech import read_scored_speech
from kaldi_ext.formats.records import to_json, write_record
from kaldi_ext.formats.streams import printable
from kaldi_ext.options.base import options_of
from kaldi_ext.options.chain import ChainInputOptions, GraphOptions
from kaldi_ext.options.evaluate import EvaluateOptions
from kaldi_ext.report.results import evaluation_record, evaluation_table, figures
from kaldi_ext.runner.outputs import check_output_file, real_path

_STANDARD_OUTPUT = "-"


@dataclass(frozen=True)
class Evaluation:
    """One model. Rates are in percent; from `p_value` to `verdict`, against the first model.

    interval: of `wer`, with 95% confidence. One utterance gives none.
    left_out: the utterances that could not be scored.
    outside_phrases: with phrases, the utterances that are not in their list.
    taken_for_phrase: how many of those were heard as a phrase.
    """

    model_dir: str
    wer: float
    errors: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    interval: tuple[float, float] | None
    cer: float
    character_errors: int
    characters: int
    utterances: int
    p_value: float | None
    probability_of_improvement: float | None
    verdict: str
    left_out: int
    outside_phrases: int | None
    taken_for_phrase: int | None


def _output_files(options: EvaluateOptions) -> list[Path]:
    names = [options.report, "" if options.json == _STANDARD_OUTPUT else options.json]
    return [Path(name) for name in names if name]


def _check_outputs(options: EvaluateOptions, inputs: Sequence[Path]) -> None:
    taken = set(map(real_path, inputs))
    for path in _output_files(options):
        if real_path(path) in taken:
            raise KaldiExtError(f"{path} is an input or the other output: choose another name")
        taken.add(real_path(path))
        check_output_file(path)


def _evaluate(
    data: Path, model_dirs: Sequence[str | Path], options: EvaluateOptions
) -> EvaluationResult:
    if not model_dirs:
        raise KaldiExtError("name at least one model to evaluate")
    if [model.root for model in models_at(data)] == [data]:
        raise KaldiExtError(f"{data} is a model or a zip: the speech comes first, and unpacked")
    parts = ChainInputOptions(**options_of(options, GraphOptions))
    source = SpeechSource(data, options)
    with temporary_folder() as scratch:
        systems = []
        for model_dir in model_dirs:
            spec = find_recogniser(model_dir, scratch, options.language, parts, weights=options)
            if options.phrases:
                spec = with_phrases(spec, Path(options.phrases), options, scratch)
            systems.append(evaluated_system(str(model_dir), spec, options.language))

        speech = read_scored_speech(source, systems[0].normaliser, scratch / "audio")
        _check_outputs(options, [*source.files(), *map(Path, model_dirs), Path(options.phrases)])
        Tally(left_out=speech.left_out).warn(data)
        result = score_models(systems, speech.recordings, speech.left_out)

        if options.report:
            write_evaluation_report(Path(options.report), str(data), result)
    if options.json and options.json != _STANDARD_OUTPUT:
        write_record(Path(options.json), evaluation_record(result))
    return result


@stage
def evaluate(
    data: str | Path,
    model_dirs: Sequence[str | Path] | str | Path,
    options: EvaluateOptions | None = None,
) -> list[Evaluation]:
    """A row for each model, which may be any that `transcribe` takes. The first is the baseline."""
    options = options or EvaluateOptions()
    if options.json == _STANDARD_OUTPUT:
        raise KaldiExtError("only the command prints JSON: give `json` the name of a file")
    if isinstance(model_dirs, str | Path):
        model_dirs = [model_dirs]
    result = _evaluate(Path(data), model_dirs, options)
    return [
        Evaluation(
            model_dir=model.name,
            **figures(model),
            left_out=len(result.left_out),
            outside_phrases=model.phrases.outside if model.phrases else None,
            taken_for_phrase=model.phrases.taken_for_phrase if model.phrases else None,
        )
        for model in result.models
    ]


@stage
def print_evaluation(data: str, model_dirs: Sequence[str], options: EvaluateOptions) -> None:
    result = _evaluate(Path(data), model_dirs, options)
    if options.json == _STANDARD_OUTPUT:
        print(to_json(evaluation_record(result)))
    else:
        print(printable(evaluation_table(result).text()))
