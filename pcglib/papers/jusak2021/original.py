"""The notebook's cell tagged `method`, before any edit: what an edit is told from, and what the appendix runs."""

from pcglib.methods.jusak2021 import Analysis, Choice, Stretches
from pcglib.papers.jusak2021 import method
from pcglib.types import Recording


def by_the_rule(recording: Recording) -> Choice:
    signal = method.preprocess(recording)
    modes = method.decompose(signal)
    roles = method.assign(signal, modes)
    return method.Choice(signal, modes, roles, a=0.8, b=0.8)


def stretches(part: Recording, depth: float) -> Stretches:
    envelope = method.spline_envelope(part)
    threshold = method.level(envelope, part.fs, depth)
    spans = method.crossings(envelope, threshold, part.fs)
    return method.Stretches(envelope, threshold, spans)


def lihsd(recording: Recording, choice: Choice | None = None) -> Analysis:
    choice = choice or by_the_rule(recording)
    parts = method.separate(choice.signal, choice.modes, choice.roles)
    heart = stretches(parts["heart"], choice.a)
    sounds = method.name_sounds(heart.spans, choice.signal.duration)
    murmur = stretches(parts["murmur"], choice.b)
    murmurs = method.locate_murmur(murmur.spans, sounds)
    return method.collect(choice, parts, heart, murmur, sounds, murmurs)
