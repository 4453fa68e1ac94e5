"""A real server and a real node on this machine, for the notebook to show."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import Thread

import requests
import soundfile
import uvicorn

from pcglib.tele import pages
from pcglib.tele.message import Message
from pcglib.tele.server import make_app
from pcglib.tele.store import Store
from pcglib.types import PcgError, Recording


def round_trip(
    recordings: Mapping[str, Recording], method: str = "jusak2021"
) -> dict[str, tuple[Message, str]]:
    """Send named recordings through `pcglib node` to a server. Return each as stored, with its page."""
    with tempfile.TemporaryDirectory() as name:
        inbox, store, spool = (Path(name, each) for each in ("inbox", "store", "spool"))
        inbox.mkdir()
        for title, recording in recordings.items():
            soundfile.write(inbox / f"{title}.wav", recording.samples, round(recording.fs), "FLOAT")
        with _serving(store) as address, requests.Session() as doctor:
            command = [sys.executable, "-m", "pcglib", "node", "--once", f"--method={method}"]
            command += [f"--watch={inbox}", f"--spool={spool}"]
            command += [f"--server={address}", f"--token-file={store / 'node.token'}"]
            if (node := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise PcgError(f"the node failed: {node.stderr}")
            doctor.auth, doctor.trust_env = ("doctor", (store / "doctor.token").read_text().strip()), False
            ids = {row["name"]: row["id"] for row in doctor.get(f"{address}/api/recordings").json()}
            answers = [doctor.get(f"{address}/api/recordings/{ids[f'{title}.wav']}") for title in recordings]
    messages = [Message.model_validate_json(answer.content) for answer in answers]
    # Drawn here, with the sound inside, since the pages outlive the server.
    return {title: (each, pages.recording(each)) for title, each in zip(recordings, messages)}


@contextmanager
def _serving(store: Path) -> Iterator[str]:
    """Serve on loopback from a thread, and yield the address. A process of its own would take seconds to start."""
    server = uvicorn.Server(uvicorn.Config(make_app(Store(store)), log_config=None, access_log=False))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = Thread(target=server.run, args=[[listener]], daemon=True)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
