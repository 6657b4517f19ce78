"""Topologies and transition models."""

import numpy as np

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, Writer, parse_numbers, read_object, write_object
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.values import emit_array, parse_vector, single
from kaldi_ext.types.transitions import NO_PDF, Hmm, HmmState, Topology, TransitionModel

_SEPARATE_SELF_LOOPS = -1


def _parse_arc(reader: Reader) -> tuple[int, float]:
    return reader.integer(), float(single(np.array(reader.real())))


def parse_topology(reader: Reader) -> Topology:
    reader.expect(b"<Topology>")
    hmms: list[Hmm] = []
    hmm_of_phone: dict[int, int] = {}
    if reader.binary:
        phones = reader.integer_list()
        hmm_of_phone = {phone: i for phone, i in enumerate(reader.integer_list()) if i != -1}
        if phones != list(hmm_of_phone):
            raise KaldiExtError("the topology's two lists of phones differ")
        count = reader.integer()
        separate = count == _SEPARATE_SELF_LOOPS
        for _ in range(reader.size() if separate else count):
            hmms.append(tuple(_parse_binary_state(reader, separate) for _ in range(reader.size())))
        reader.expect(b"</Topology>")
    else:
        while reader.expect(b"<TopologyEntry>", b"</Topology>") == b"<TopologyEntry>":
            reader.expect(b"<ForPhones>")
            for phone in parse_numbers(reader.until(b"</ForPhones>").split(), np.int32).tolist():
                if hmm_of_phone.setdefault(phone, len(hmms)) != len(hmms):
                    raise KaldiExtError(f"the topology lists phone {phone} twice")
            states: list[HmmState] = []
            while reader.expect(b"<State>", b"</TopologyEntry>") == b"<State>":
                if reader.integer() != len(states):
                    raise KaldiExtError("the topology's states are not numbered in order")
                states.append(_parse_text_state(reader))
            hmms.append(tuple(states))
    return Topology(tuple(hmms), hmm_of_phone)


def _parse_binary_state(reader: Reader, separate: bool) -> HmmState:
    forward = reader.integer()
    loop = reader.integer() if separate else forward
    return HmmState(forward, loop, tuple(_parse_arc(reader) for _ in range(reader.size())))


def _parse_text_state(reader: Reader) -> HmmState:
    forward = loop = NO_PDF
    if reader.comes(b"<PdfClass>"):
        reader.token()
        forward = loop = reader.integer()
    elif reader.comes(b"<ForwardPdfClass>"):
        reader.token()
        forward = reader.integer()
        reader.expect(b"<SelfLoopPdfClass>")
        loop = reader.integer()
    arcs = []
    while reader.expect(b"<Transition>", b"</State>") == b"<Transition>":
        arcs.append(_parse_arc(reader))
    return HmmState(forward, loop, tuple(arcs))


def emit_topology(writer: Writer, topology: Topology) -> None:
    writer.token(b"<Topology>")
    phones, plain = topology.phones, topology.is_plain
    if writer.binary:
        writer.integer_list(phones)
        writer.integer_list(topology.hmm_of_phone.get(p, -1) for p in range(phones[-1] + 1))
        if not plain:
            writer.integer(_SEPARATE_SELF_LOOPS)
        writer.integer(len(topology.hmms))
    for index, hmm in enumerate(topology.hmms):
        users = " ".join(str(phone) for phone in phones if topology.hmm_of_phone[phone] == index)
        writer.text(f"\n<TopologyEntry>\n<ForPhones>\n{users}\n</ForPhones>\n")
        if writer.binary:
            writer.integer(len(hmm))
        for number, (forward, loop, arcs) in enumerate(hmm):
            writer.text(f"<State> {number} ")
            if writer.binary:
                writer.integers(np.array([forward, *([] if plain else [loop]), len(arcs)]))
            elif forward != NO_PDF and plain:
                writer.text(f"<PdfClass> {forward} ")
            elif forward != NO_PDF:
                writer.text(f"<ForwardPdfClass> {forward} <SelfLoopPdfClass> {loop} ")
            for target, probability in arcs:
                writer.text("<Transition> ")
                writer.integer(target)
                writer.real(probability)
            writer.text("</State>\n")
        writer.text("</TopologyEntry>\n")
    writer.token(b"</Topology>")
    writer.text("\n")


def parse_transitions(reader: Reader) -> TransitionModel:
    reader.expect(b"<TransitionModel>")
    topology = parse_topology(reader)
    opening = reader.expect(b"<Triples>", b"<Tuples>")
    width = 3 if opening == b"<Triples>" else 4
    tuples = reader.integers(width * reader.size()).reshape(-1, width)[:, [0, 1, 2, width - 1]]
    reader.expect(b"</" + opening[1:])
    reader.expect(b"<LogProbs>")
    log_probs = single(parse_vector(reader))
    if not (log_probs < np.inf).all():
        raise KaldiExtError("a transition's log-probability is NaN or infinite")
    reader.expect(b"</LogProbs>")
    reader.expect(b"</TransitionModel>")
    return TransitionModel(topology, np.ascontiguousarray(tuples), log_probs)


def emit_transitions(writer: Writer, transitions: TransitionModel) -> None:
    writer.token(b"<TransitionModel>")
    writer.text("\n")
    emit_topology(writer, transitions.topology)
    name, width = (b"Triples>", 3) if transitions.topology.is_plain else (b"Tuples>", 4)
    writer.token(b"<" + name)
    writer.integer(len(transitions.tuples))
    rows = transitions.tuples[:, :width]
    for part in [rows] if writer.binary else rows:
        writer.text("\n")
        writer.integers(part)
    writer.text("\n")
    writer.token(b"</" + name)
    writer.token(b"<LogProbs>")
    emit_array(writer, single(transitions.log_probs))
    writer.token(b"</LogProbs>")
    writer.token(b"</TransitionModel>")
    writer.text("\n")


def read_transitions(name: Name) -> TransitionModel:
    """Read the transition model that begins any Kaldi model, GMM or network."""
    return read_object(name, parse_transitions, whole=False)


def write_transitions(name: Name, transitions: TransitionModel, binary: bool = True) -> None:
    """Write a transition model alone, as Kaldi's `-mapped` programs read it."""
    write_object(name, emit_transitions, transitions, binary)
