"""A real server and a real node on this machine, for the notebook to show."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import requests
import soundfile

from pcglib.tele import view
from pcglib.tele.message import Message
from pcglib.types import PcgError, Recording


def round_trip(
    recordings: Mapping[str, Recording], method: str = "jusak2021"
) -> dict[str, tuple[Message, str]]:
    """Send named recordings through `pcglib node` to `pcglib serve`. Return each as stored, with its page."""
    command = [sys.executable, "-m", "pcglib"]
    with tempfile.TemporaryDirectory() as name:
        inbox, store, spool = (Path(name, each) for each in ("inbox", "store", "spool"))
        inbox.mkdir()
        for title, recording in recordings.items():
            soundfile.write(inbox / f"{title}.wav", recording.samples, round(recording.fs), "FLOAT")
        with subprocess.Popen(
            [*command, "serve", "--port", "0", "--store", store], stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                address = re.search(r"http\S+", server.stdout.readline() if server.stdout else "")
                if not address:
                    raise PcgError("the server did not start")
                options: list[str | Path] = [
                    "--method",
                    method,
                    "--watch",
                    inbox,
                    "--server",
                    address[0],
                    "--token-file",
                    store / "node.token",
                    "--spool",
                    spool,
                ]
                node = subprocess.run([*command, "node", "--once", *options], capture_output=True, text=True)
                if node.returncode:
                    raise PcgError(f"the node failed: {node.stderr}")
                doctor = requests.Session()
                doctor.auth, doctor.trust_env = (
                    ("doctor", (store / "doctor.token").read_text().strip()),
                    False,
                )
                ids = {row["name"]: row["id"] for row in doctor.get(f"{address[0]}/api/recordings").json()}
                answers = (
                    doctor.get(f"{address[0]}/api/recordings/{ids[f'{title}.wav']}") for title in recordings
                )
                messages = [Message.model_validate_json(answer.content) for answer in answers]
                # Drawn here, with the sound inside, since the pages outlive the server.
                return {title: (each, view.recording(each)) for title, each in zip(recordings, messages)}
            finally:
                server.terminate()
