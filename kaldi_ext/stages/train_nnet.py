"""Train a Vosk model for a new language, from the hidden layers of a donor."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_nnet

with needing_nnet("train-nnet"):
    from kaldi_ext.nnet3.network import single_threaded
    from kaldi_ext.steps.language.training import check_speech, train_all_layers

from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.copying import REPORT_DIR
from kaldi_ext.directories.kinds import find_model
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.directories.vosk.new_folder import write_readme
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.report import new_model as report
from kaldi_ext.report.adaptation import write_training_report
from kaldi_ext.report.evaluation import findings_sections
from kaldi_ext.runner.workspace import Workspace, new_directory
from kaldi_ext.steps.evaluation.speech import ScoredSpeech, read_scored_speech
from kaldi_ext.steps.language.first_model import sound_system_of, write_first_model
from kaldi_ext.steps.language.folder import NewModel
from kaldi_ext.steps.language.speller import read_speller
from kaldi_ext.steps.language.text import read_further_text, sayable, vocabularies
from kaldi_ext.steps.language.transcribed import divide_speech, spoken_words
from kaldi_ext.steps.language.verdict import Trial, try_vocabularies
from kaldi_ext.steps.nnet.export import check_export, export_model
from kaldi_ext.steps.nnet.held_out import total_seconds
from kaldi_ext.steps.nnet.learner import Learner
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class NnetTraining:
    """Rates are in percent, on held-out speech. They are None without a verdict.

    unknown_rate: that of the spoken words which are in none of the model's text.
    """

    acoustic_scale: float = 1.0
    wer: float | None = None
    cer: float | None = None
    unknown_rate: float | None = None


def train_nnet(
    donor_model_dir: str | Path,
    data: str | Path,
    new_model_dir: str | Path,
    options: TrainNnetOptions | None = None,
) -> NnetTraining:
    """Write a Vosk folder that recognises the language of `data`."""
    options = options or TrainNnetOptions()
    donor = Path(donor_model_dir)
    target = Path(new_model_dir)
    _check_arguments(donor, target, options)
    source = SpeechSource(Path(data), tier=options.tier)

    with single_threaded(), new_directory(target, find_model(donor).root) as space:
        result = _train(donor, source, space, options)
    if options.export:
        export_model(target, Path(options.export))
        log.info("wrote %s, without the report", options.export)
    log.info("wrote %s; the report is %s", target, target / REPORT_DIR / "report.html")
    return result


def _train(
    donor_dir: Path, source: SpeechSource, space: Workspace, options: TrainNnetOptions
) -> NnetTraining:
    """Fill `space.out`. The models are let go on return, so that Windows can remove their files."""
    normaliser = Normaliser(language=options.language)
    speller = read_speller(options, normaliser, spoken_words(source, normaliser))
    further_text = read_further_text(options, normaliser)
    donor = ChainModel.load(open_chain_dir(donor_dir, space.scratch, options), with_lexicon=False)
    space.resume(options, [*donor.directory.sources, *source.files()])

    dev = _read_dev(options, normaliser, space.kept / "dev")
    speech = space.step(
        f"reading {source.path}",
        lambda: divide_speech(source, dev, options.verdict, space.kept / "audio"),
    )
    system = sound_system_of(speech.training, normaliser, speller, source.path)
    log.info("%d sounds: %s", len(system.names), " ".join(system.names))
    text = sayable(further_text.with_transcripts(speech.training, normaliser), system)

    first = space.kept / "first_model"
    space.step(
        "training an output layer from a flat start",
        lambda: write_first_model(first, donor, system, speech.training, normaliser, options.seed),
    )
    learner = Learner(ChainModel.load(VoskFolder.read(first)), options.language)
    checked = space.step(
        "checking the transcripts with that model",
        lambda: check_speech(learner, speech.training, source.path, space.kept / "examples"),
    )
    left_out = [*speech.left_out, *checked.left_out]
    for line in Tally(left_out=left_out).lines():
        log.warning("%s", line)
    minutes = total_seconds(checked.usable) / 60
    amount = f"Training speech: {len(checked.usable)} utterances, {minutes:.1f} minutes."
    log.info("%s", amount)

    parameters = train_all_layers(learner, system, checked.usable, options, space.kept / "all.npz")
    model = NewModel(donor.directory, system, learner.model.file.with_parameters(parameters))

    trial = None
    if speech.tests:
        texts = dict(vocabularies(text, speller, options.word_pieces))
        known = Normaliser(text.counts(), options.language)
        trial = try_vocabularies(model, texts, speech.tests, known, space.scratch)
    result = _result(trial)

    all_text = text.with_transcripts(speech.held_out, normaliser).only(system.pronunciations)
    _, final_text = next(vocabularies(all_text, speller, options.word_pieces))
    model.write(space.out, final_text, result.acoustic_scale)
    summary = [amount, *(report.verdict_lines(*trial) if trial else [])]
    write_readme(space.out, report.readme_lines(options.word_pieces, summary), donor.directory)
    _write_report(space.out, f"A model of {source.path.name}", summary, result, trial, left_out)
    for line in summary[1:]:
        log.info("%s", line)
    return result


def _check_arguments(donor: Path, target: Path, options: TrainNnetOptions) -> None:
    if options.export:
        check_export(Path(options.export), [donor, target])
    if options.word_pieces and options.lexicon:
        raise KaldiExtError(
            "--word-pieces are said as they are spelled: give --letters, not --lexicon"
        )
    if options.dev_data and not options.verdict:
        log.warning("--dev-data has no effect with --verdict false")


def _read_dev(options: TrainNnetOptions, normaliser: Normaliser, directory: Path) -> ScoredSpeech:
    if not (options.dev_data and options.verdict):
        return ScoredSpeech([], [])
    source = SpeechSource(Path(options.dev_data), tier=options.tier)
    return read_scored_speech(source, normaliser, directory)


def _result(trial: Trial | None) -> NnetTraining:
    if trial is None:
        return NnetTraining()
    verdict = trial.findings.models[0].verdict
    return NnetTraining(
        acoustic_scale=trial.acoustic_scale,
        wer=verdict.total.rate,
        cer=verdict.scorecard.character_errors.rate,
        unknown_rate=report.unknown_share(trial.findings),
    )


def _write_report(
    folder: Path,
    title: str,
    summary: list[str],
    result: NnetTraining,
    trial: Trial | None,
    left_out: list[LeftOut],
) -> None:
    sections = findings_sections(trial.findings, 0) if trial else ()
    write_training_report(folder / REPORT_DIR, title, summary, asdict(result), sections, left_out)
