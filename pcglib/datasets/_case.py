"""A recording with its labels, subject and group."""

from dataclasses import dataclass, replace

from pcglib.types import PcgError, Recording, Segmentation


@dataclass(frozen=True, eq=False)
class Case:
    """A recording with its labels, as the experiments take it. `Corpus.load` gives one, or make your own.

    Parameters
    ----------
    name, recording
        What tables call it, which no other case may share, and its sound.
    reference
        The labels that count as true, or None.
    subject, group
        Who was recorded, and a class such as a diagnosis. Intervals redraw whole subjects.
    simulated
        Whether the simulator made it, so that results can say so.

    Examples
    --------
    >>> case = Case("anna", Recording([0, 1], 2), Segmentation([(0.1, 0.2, 1)]), "anna", "healthy", False)
    >>> case.truth.sounds.tolist()
    [[0.1, 0.2, 1.0]]
    """

    name: str
    recording: Recording
    reference: Segmentation | None
    subject: str
    group: str
    simulated: bool

    @property
    def truth(self) -> Segmentation:
        """The annotation, for work that cannot do without it."""
        if self.reference is None:
            raise PcgError(f"{self.name} has no annotation")
        return self.reference

    def excerpt(self, start: float, duration: float) -> "Case":
        """Cut the recording and its annotation alike.

        Parameters
        ----------
        start, duration
            Seconds. A sound that the cut splits becomes unlabelled.

        Examples
        --------
        >>> from pcglib.datasets import Corpus
        >>> case = Corpus("simulated").load("challenge-2016/a0002").excerpt(1, 2)
        >>> case.recording.duration, float(case.truth.intervals[-1, 1])
        (2.0, 2.0)
        """
        recording = self.recording.excerpt(start, duration)
        reference = self.reference and self.reference.excerpt(start, recording.duration)
        return replace(self, recording=recording, reference=reference)
