"""Which tiers of a TextGrid or an ELAN file hold the transcript, and whose speech they are."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_ext.corpora.readers.drafts import is_record, mark_drafts, with_text
from kaldi_ext.corpora.readers.file_names import folded
from kaldi_ext.corpora.readers.form import Annotation, AnnotationTier, ReaderContext, UnclearChoice
from kaldi_ext.errors import KaldiExtError

# Words in the names of tiers, singular.
_TRANSCRIPT = {
    *("transcript", "transcription", "utterance", "utt", "phrase", "sentence", "text", "txt"),
    *("tx", "orth", "ortho", "orthography", "orthographic", "ort", "speech", "trs", "ipu"),
}
_WORDS = {"word", "wd", "token", "mot", "wort"}
_OTHER = {
    *("translation", "free", "ft", "fte", "gloss", "gls", "ge", "gl", "morph", "morpheme", "mb"),
    *("pos", "ps", "phone", "phoneme", "phonetic", "ipa", "mau", "kan", "syllable", "tone"),
    *("note", "nt", "comment", "remark", "ref", "segnum", "noise", "event", "gesture"),
}
_NOBODY = {"default", "tier", "interval", "silence", "annotation", "segment"}
_MAX_OVERLAP = 0.5  # of a tier's time. Speakers take turns, and a translation does not
_DRAFTS = "annotations are uncorrected drafts, and count as untranscribed"
_PAUSE_SECONDS = 0.5
_MARGIN_SECONDS = 0.2  # of a pause, that goes with the words on each side


def _name_words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = re.findall(r"[^\W\d_]+", folded(spaced))
    return {*words, *(word.removesuffix("s") for word in words)}


def _is_named(tier: AnnotationTier, words: set[str]) -> bool:
    """Whether a tier's name, or else its type, has one of `words`. An @ begins its speaker."""
    name = "words" if tier.name.endswith(" - words") else tier.name.partition("@")[0]
    own = _name_words(name) if name != tier.participant else set()
    says_something = own & (_TRANSCRIPT | _WORDS | _OTHER)
    return bool((own if says_something else _name_words(tier.kind)) & words)


def speaker_of_tier(tier: AnnotationTier) -> str:
    """ELAN's participant, or the name in `Anna`, `Anna - words` or `tx@Anna`."""
    if tier.participant.strip() or "@" in tier.name:
        return tier.participant.strip() or tier.name.partition("@")[2].strip()
    known = _TRANSCRIPT | _WORDS | _OTHER | _NOBODY
    parts = re.split(r"([\s_-]+)", tier.name)
    return "".join(part for part in parts if not _name_words(part) & known).strip(" _-")


def _take_turns(tiers: Sequence[AnnotationTier]) -> bool:
    spans = sorted((item.start, item.end or 0.0) for tier in tiers for item in tier.annotations)
    overlap = 0.0
    reached = 0.0
    for start, end in spans:
        overlap += max(min(end, reached) - start, 0.0)
        reached = max(reached, end)
    least = min(sum((x.end or 0.0) - x.start for x in tier.annotations) for tier in tiers)
    return overlap <= _MAX_OVERLAP * least


def _plain_choice(tiers: Sequence[AnnotationTier]) -> list[AnnotationTier]:
    """One tier for each speaker, or none if that is not plain."""
    if len(tiers) == 1 and not _is_named(tiers[0], _OTHER):
        return list(tiers)
    spoken = [tier for tier in tiers if not _is_named(tier, _OTHER)]
    spoken = [tier for tier in spoken if not _is_named(tier, _WORDS)] or spoken
    named = [tier for tier in spoken if _is_named(tier, _TRANSCRIPT)]
    if named:
        # Another participant's tier may have a name that says nothing.
        known = {speaker_of_tier(tier) for tier in named}
        spoken = named + [t for t in spoken if t.participant and speaker_of_tier(t) not in known]
    names = {tier.name for tier in spoken}
    spoken = [tier for tier in spoken if tier.parent not in names]
    if len(spoken) < 2:
        return spoken
    if len({speaker_of_tier(tier) for tier in spoken}) < len(spoken):
        return []
    has_participants = all(tier.participant or "@" in tier.name for tier in spoken)
    has_word_tiers = all(
        any(
            _is_named(other, _WORDS) and speaker_of_tier(other) == speaker_of_tier(tier)
            for other in tiers
        )
        for tier in spoken
    )
    return spoken if has_participants or has_word_tiers or _take_turns(spoken) else []


def _with_participants(tiers: Sequence[AnnotationTier]) -> list[AnnotationTier]:
    """The tiers with their speakers: a tier `Kan` above `Kan - words` always names one."""
    names = {tier.name for tier in tiers}
    return [
        tier._replace(participant=tier.participant or tier.name)
        if f"{tier.name} - words" in names
        else tier
        for tier in tiers
    ]


def _by_label(tiers: Sequence[AnnotationTier]) -> dict[str, AnnotationTier]:
    """The tiers by name. Where several have one name, they are `utt#1` and `utt#2`."""
    totals = Counter(tier.name for tier in tiers)
    counts: Counter[str] = Counter()
    labelled: dict[str, AnnotationTier] = {}
    for tier in tiers:
        counts[tier.name] += 1
        label = f"{tier.name}#{counts[tier.name]}" if totals[tier.name] > 1 else tier.name
        while label in labelled:
            label += "#"
        labelled[label] = tier
    return labelled


def _asked_for(tiers: dict[str, AnnotationTier], wish: str, path: Path) -> set[str]:
    """The tiers of --tier: by name, or else without case, by the part before @, or by type."""
    chosen = set()
    is_one_name = wish in tiers or any(tier.name == wish for tier in tiers.values())
    for name in [wish] if is_one_name else map(str.strip, wish.split(",")):
        found = [label for label in tiers if name in (label, f"{label}#1")] or [
            label
            for label, tier in tiers.items()
            if folded(name) in map(folded, (label, tier.name, tier.name.split("@")[0], tier.kind))
        ]
        namesakes = [x for x in found if x != tiers[x].name and tiers[x].annotations]
        if len(namesakes) > 1 and not _take_turns([tiers[label] for label in namesakes]):
            labels = ", ".join(map(repr, namesakes))
            raise UnclearChoice(
                f"{path} has several tiers {name}: choose among {labels} with --tier"
            )
        chosen.update(found)
    return chosen


def join_words(words: Sequence[Annotation]) -> list[Annotation]:
    """Join timed words into utterances, which end at pauses."""
    runs: list[list[Annotation]] = []
    for word in sorted(words, key=lambda word: word.start):
        if not runs or round(word.start - (runs[-1][-1].end or 0.0), 6) >= _PAUSE_SECONDS:
            runs.append([])
        runs[-1].append(word)
    return [
        Annotation(
            round(max(run[0].start - _MARGIN_SECONDS, 0.0), 6),
            round((run[-1].end or 0.0) + _MARGIN_SECONDS, 6),
            " ".join(word.text for word in run),
        )
        for run in runs
    ]


def _unclear(path: Path, wanted: str, labels: Iterable[str]) -> UnclearChoice:
    problem = f"has no tier {wanted}" if wanted else "has no plain transcript tier"
    names = ", ".join(map(repr, labels))
    return UnclearChoice(f"{path} {problem}: choose among {names} with --tier")


def transcript_of(
    tiers: Sequence[AnnotationTier], path: Path, reading: ReaderContext
) -> list[Annotation]:
    """The annotations of the tiers that `--tier` names, or of those that are plainly meant.

    An uncorrected draft keeps its time and its speaker, and loses its text.
    """
    reading.found_tiers = True
    tiers = [
        tier._replace(annotations=[item for item in tier.annotations if item.text.strip()])
        for tier in mark_drafts(tiers)
        if not is_record(tier)
    ]
    labelled = _by_label(_with_participants(tiers))
    filled = {label: tier for label, tier in labelled.items() if tier.annotations}
    if reading.options.tier:
        labels = _asked_for(labelled, reading.options.tier, path)
    else:
        plain = _plain_choice(list(filled.values()))
        labels = {label for label, tier in filled.items() if tier in plain}
    if filled and not labels:
        raise _unclear(path, reading.options.tier, filled)
    chosen = {label: tier for label, tier in filled.items() if label in labels}
    others = [x for x, tier in filled.items() if x not in chosen and not _is_named(tier, _WORDS)]
    if others and not reading.options.tier:
        example = f"{path}, where it is {', '.join(chosen)}"
        reading.tally.note("files have more tiers than the transcript's (see --tier)", example)
    uses = Counter((tier.name, speaker_of_tier(tier)) for tier in chosen.values())
    annotations = []
    for number, (label, tier) in enumerate(chosen.items()):
        items = [item._replace(text="") if item.is_draft else item for item in tier.annotations]
        for item in items:
            if item.is_draft and reading.reads_text:
                reading.tally.note(_DRAFTS, f"{label!r} at {item.start:.2f} s in {path}")
        if _is_named(tier, _WORDS) and all(len(item.text.split()) == 1 for item in items):
            items = join_words(items)
        speaker = speaker_of_tier(tier) if uses[tier.name, speaker_of_tier(tier)] == 1 else label
        annotations += [item._replace(speaker=speaker, tier=number) for item in items]
    return sorted(annotations, key=lambda item: item.start)


def other_voices(tiers: Sequence[AnnotationTier], number: int) -> list[int]:
    """The indices of the tiers that may hold the speech of another speaker than this tier's."""
    return [
        index
        for index, tier in enumerate(tiers)
        if not (is_record(tier) or _is_named(tier, _OTHER | _WORDS))
        and speaker_of_tier(tier) != speaker_of_tier(tiers[number])
    ]


def _plain_choice_with_empty(tiers: Sequence[AnnotationTier]) -> list[AnnotationTier]:
    """One tier for each speaker, of which some may have no text yet, or none if that is not plain.

    An empty tier is not chosen if it only gives times to a transcript, or over one with text.
    """
    typed = [tier for tier in tiers if with_text(tier)]
    chosen = _plain_choice(typed)
    timing = {x.parent for x in tiers if x in chosen or _is_named(x, _TRANSCRIPT)}
    empty = [tier for tier in tiers if tier not in typed and tier.name not in timing]
    plain = _plain_choice([*typed, *empty])
    return plain if all(tier in plain for tier in chosen) else []


def tiers_to_fill(
    tiers: Sequence[AnnotationTier], path: Path, reading: ReaderContext, has_pauses: bool
) -> list[int]:
    """The indices of the transcript's tiers, which may be empty.

    has_pauses: empty annotations may be pauses, so they do not show who speaks when.
    """
    spoken = [x._replace(annotations=with_text(x)) if has_pauses else x for x in tiers]
    labelled = _by_label(_with_participants(spoken))
    numbers = {label: number for number, label in enumerate(labelled)}
    labelled = {label: tier for label, tier in labelled.items() if not is_record(tier)}
    usable = {x: tier for x, tier in labelled.items() if tiers[numbers[x]].annotations}
    if not usable:
        raise KaldiExtError(f"{path} has no annotations: cut the recording into utterances first")
    if reading.options.tier:
        labels = _asked_for(labelled, reading.options.tier, path)
    else:
        plain = _plain_choice_with_empty([x for x in usable.values() if not x.vocabulary])
        labels = {label for label, tier in usable.items() if tier in plain}
    if not labels:
        raise _unclear(path, reading.options.tier, usable)
    for label in sorted(labels):
        if vocabulary := labelled[label].vocabulary:
            raise KaldiExtError(
                f"{path}: the tier {label!r} takes only entries of the controlled vocabulary"
                f" {vocabulary!r}: choose another with --tier"
            )
    return sorted(numbers[label] for label in labels)
