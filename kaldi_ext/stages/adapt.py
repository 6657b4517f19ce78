"""Adapt to speakers by soft tying: the speaker-independent model gives the prototypes."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.features import refuse_unsupported
from kaldi_ext.experiment.files import check_same_phones
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, TIED_FILES, ModelDir, write_model_record
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.families.scorer import input_table, open_scorer
from kaldi_ext.families.tied import read_acoustic, write_tied_model
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_lines
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.soft_tying.enrolment import (
    NU_GRID,
    adapter,
    add_enrolment,
    held_out_fit,
    statistics_shape,
)
from kaldi_ext.methods.soft_tying.rows import DEFAULT_NU
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.options import AdaptOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import Rule, warn_of_idle

log = logging.getLogger("kaldi_ext")
HELD_OUT_EVERY = 4  # of a speaker's utterances


def _groups(corpus: Corpus, per_speaker: bool) -> dict[str, int]:
    """The number of each speaker's model. Files go by it, because ids need not be safe in paths."""
    speakers = sorted(set(corpus.speakers.values()))
    return {speaker: 1 + per_speaker * place for place, speaker in enumerate(speakers)}


@dataclass(frozen=True)
class EnrolJob:
    """Statistics are (2, rows, width): of the utterances that are kept, and of those held out."""

    corpus: Corpus
    model_dir: Path
    work: Path
    options: AdaptOptions

    def run(self, number: int) -> dict[str, Any]:
        corpus, model, tally = self.corpus, ModelDir(self.model_dir), Tally()
        converter, groups = (
            Converter(corpus.source.transitions, model.system),
            _groups(corpus, self.options.per_speaker),
        )
        transforms, keys = (
            corpus.ali_dir if corpus.source.is_sat else None,
            (key for key, _ in corpus.labels(number)),
        )
        seen: Counter[str] = Counter()
        parts: list[tuple[int, str]] = []
        with open_scorer(model, corpus.data, transforms, number, self.options, keys) as scorer:
            shared = scorer.acoustic.emissions

            def utterances() -> Iterator[tuple[str, Floats, Posterior]]:
                for key, labels in corpus.labels(number):
                    frames = scorer.frames(key, len(labels)) if key in corpus.speakers else None
                    if frames is None:
                        tally.skip_missing(key, "input")
                    elif tally.lengths_agree(key, len(frames), len(labels), "labels"):
                        pdfs = model.transitions.ids.pdf[converter.alignment(labels.labels)]
                        yield corpus.speakers[key], frames, Posterior.from_alignment(pdfs)

            for group, members in groupby(utterances(), lambda utterance: groups[utterance[0]]):
                stats = np.zeros((2, *statistics_shape(shared)))
                for speaker, frames, occupancy in members:
                    seen[speaker] += 1
                    with concerning(f"{corpus.data} with {model.path}"):
                        add_enrolment(
                            shared,
                            frames,
                            occupancy,
                            stats[int(seen[speaker] % HELD_OUT_EVERY == 2)],
                        )
                rows = np.flatnonzero(stats.any(axis=(0, 2)))
                parts.append((group, f"enrolment.{number}.{len(parts)}.npz"))
                np.savez(self.work / parts[-1][1], rows=rows, stats=stats[:, rows])
        return {"tally": asdict(tally), "parts": parts}


@dataclass(frozen=True)
class AdaptJob:
    """Without `nu`, score each of the grid on held-out statistics. With it, write the models."""

    model_dir: Path
    work: Path
    parts: list[tuple[int, str]]
    count: int
    nu: float | None
    options: AdaptOptions

    def run(self, number: int) -> dict[str, Any]:
        model = ModelDir(self.model_dir)
        shared, scores = read_acoustic(model).emissions, np.zeros(len(NU_GRID))
        for group in sorted({group for group, _ in self.parts})[number - 1 :: self.count]:
            stats = np.zeros((2, *statistics_shape(shared)))
            for name in (name for owner, name in self.parts if owner == group):
                with np.load(self.work / name) as part:
                    stats[:, part["rows"]] += part["stats"]
            if self.nu is not None:
                self._write(
                    model, shared, group, adapter(shared, stats.sum(axis=0), self.options)(self.nu)
                )
            elif stats[1].any():
                adapted = adapter(shared, stats[0], self.options)
                scores += [held_out_fit(adapted(nu), stats[1]) for nu in NU_GRID]
        return {"scores": scores}

    def _write(
        self, model: ModelDir, shared: Gmm | TiedModel, group: int, adapted: Gmm | TiedModel
    ) -> None:
        out = self.work / "out"
        path = out / _speaker_file(model, group)
        if isinstance(adapted, Gmm):
            write_model(
                path if self.options.per_speaker else out / "final.mdl", model.transitions, adapted
            )
        elif self.options.per_speaker:
            assert isinstance(shared, TiedModel)
            changed = (adapted.weights != shared.weights).any(axis=1)
            changed[0] = True  # a matrix without rows would have no width
            write_array_file(
                path, single(np.column_stack([np.flatnonzero(changed), adapted.weights[changed]]))
            )
        else:
            write_tied_model(out, adapted)


def _speaker_file(model: ModelDir, group: int) -> str:
    return f"speakers/{group}.{'mdl' if model.family == 'gmm' else 'mat'}"


def _check(model: ModelDir, corpus: Corpus, lang: Path, options: AdaptOptions) -> None:
    check_same_phones(lang, model.path)
    if model.record.get("speakers"):
        raise KaldiExtError(
            f"{model.path} is adapted to speakers already: name the model that it came from"
        )
    if model.record.get("model", {}).get("log_domain"):
        raise KaldiExtError(
            f"{model.path} has the log-domain form, whose weights are no mixture to adapt"
        )
    if input_table(model, options):
        return
    refuse_unsupported(model.path)
    if not model.has_same_features(corpus.source):
        raise KaldiExtError(f"{model.path} and {corpus.ali_dir} have different features")
    if (model.is_sat or (options.model_dir and model.sat_origin)) and not corpus.source.is_sat:
        raise KaldiExtError(
            f"{corpus.ali_dir / 'trans.1'} is missing: align with steps/align_fmllr.sh"
        )


def adapt(
    enrol_data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: AdaptOptions | None = None,
) -> None:
    """Write the model with one more for each enrolled speaker, or one model for all the speech."""
    options, lang = options or AdaptOptions(), Path(lang)
    corpus = Corpus(Path(enrol_data), Path(ali_dir))
    corpus.check(lang, reads_features=not (options.posteriors or options.labels))
    model = ModelDir(options.model_dir or ali_dir)
    _check(model, corpus, lang, options)
    warn_of_idle(options, Rule(model.family != "gmm", "move_prototypes", "for a tied model"))
    inputs = [corpus.data, lang, corpus.ali_dir, model.path]
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, inputs, options) as space:
        enrol = EnrolJob(corpus, model.path, space.work, options)
        results = space.jobs("gathering the enrolment", "acc", enrol, corpus.num_jobs)
        corpus.conclude(results)
        parts = [tuple(part) for result in results for part in result["parts"]]
        enrolled = {group for group, _ in parts}
        job = AdaptJob(
            model.path, space.work, parts, min(corpus.num_jobs, len(enrolled)), options.nu, options
        )
        facts: dict[str, Any] = {}
        if options.nu is None:
            scores = np.sum(
                [r["scores"] for r in space.jobs("choosing nu", "choose_nu", job, job.count)],
                axis=0,
            )
            job = replace(job, nu=NU_GRID[int(scores.argmax())] if scores.any() else DEFAULT_NU)
            log.info(
                "nu is %g, %s",
                job.nu,
                "the best on held-out utterances"
                if scores.any()
                else "since no speaker has an utterance to hold out",
            )
            facts["held_out_by_nu"] = list(zip(NU_GRID, scores, strict=True))

        def write_models() -> None:
            for name in "final.mdl", "final.alimdl", "final.occs", "tree", *TIED_FILES:
                if (model.path / name).exists():
                    copy_file(model.path / name, space.out / name)
            if options.per_speaker:
                (space.out / "speakers").mkdir(exist_ok=True)
            space.launch("adapt", job, job.count)

        space.step(f"adapting {len(enrolled)} models", write_models)
        corpus.source.carry_forward(space.out, lang)
        if options.per_speaker:
            groups = _groups(corpus, per_speaker=True).items()
            write_lines(
                space.out / "spk2model",
                (f"{s} {_speaker_file(model, g)}" for s, g in groups if g in enrolled),
            )
            facts["speakers"] = len(enrolled)
        facts |= {"model": model.record["model"]} if model.family != "gmm" else {}
        write_model_record(
            space.out,
            "adapt",
            model.family,
            options,
            fmllr=corpus.source.is_sat,
            nu=job.nu,
            **facts,
        )
    log.info("wrote %s", exp_dir)
