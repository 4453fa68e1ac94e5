"""Choose a listed recording, name a file or upload one, and then an excerpt."""

import tempfile
from pathlib import Path

import ipywidgets as w

from pcglib import io
from pcglib.datasets import Corpus, records
from pcglib.types import PcgError, Recording


class SourcePicker(w.Box):
    """The controls. Call `take_upload` when `upload` changes, and `recording` for the current choice."""

    def __init__(self, corpus: Corpus, whole: Recording, start: float, duration: float) -> None:
        hearts = records().query("dataset not in ['fsdd', 'hls-cmds']")
        self.corpus, self.held = corpus, whole
        self.name = w.Combobox(
            whole.name,
            options=list(hearts.index),
            placeholder="a listed name, or a file's path",
            description="recording",
            layout={"width": "360px"},
        )
        self.upload = w.FileUpload(description="Upload", layout={"width": "110px"})
        narrow = {"layout": {"width": "150px"}, "style": {"description_width": "65px"}}
        self.start = w.FloatText(start, step=0.1, description="from (s)", **narrow)
        self.duration = w.FloatText(duration, step=0.5, description="for (s)", **narrow)
        super().__init__(
            [self.name, self.upload, self.start, self.duration], layout={"flex_flow": "row wrap"}
        )

    def take_upload(self) -> None:
        """Make the uploaded file the current choice, from its start."""
        file = self.upload.value[0]
        name = Path(file["name"]).name
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            path.write_bytes(file["content"])
            try:
                self.held = io.read(path)
            except PcgError as error:
                raise PcgError(str(error).replace(str(path), name)) from error
        self.name.value, self.start.value = self.held.name, 0.0

    def recording(self) -> Recording:
        """Return the whole of the chosen recording."""
        if self.name.value != self.held.name:
            self.held = self.corpus.find(self.name.value.strip())
        return self.held
