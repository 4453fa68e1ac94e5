"""A real server and a real node on this machine, for the notebook to show."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from threading import Thread

import soundfile
import uvicorn

from pcglib.tele import pages
from pcglib.tele.message import Message
from pcglib.tele.server import make_app
from pcglib.tele.store import Store
from pcglib.types import PcgError, Recording


def round_trip(recordings: Mapping[str, Recording], method: str) -> dict[str, tuple[Message, str]]:
    """Send named recordings through `pcglib node` to a server. Return each as stored, with its page."""
    with tempfile.TemporaryDirectory() as name:
        inbox = Path(name, "inbox")
        inbox.mkdir()
        for title, recording in recordings.items():
            soundfile.write(inbox / f"{title}.wav", recording.samples, round(recording.fs), "FLOAT")
        store = Store(Path(name, "store"))
        # The server runs in a thread, since a process of its own would take seconds to start.
        server = uvicorn.Server(uvicorn.Config(make_app(store), log_config=None, access_log=False))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            command = [sys.executable, "-m", "pcglib", "node", "--once", f"--method={method}"]
            command += [f"--watch={inbox}", f"--spool={name}/spool", f"--token-file={name}/store/node.token"]
            command += [f"--server=http://127.0.0.1:{listener.getsockname()[1]}"]
            thread = Thread(target=server.run, args=[[listener]], daemon=True)
            thread.start()
            try:
                node = subprocess.run(command, capture_output=True, text=True)
            finally:
                server.should_exit = True
                thread.join()
        if node.returncode:
            raise PcgError(f"the node failed: {node.stderr}")
        ids = {row["name"]: row["id"] for row in store.listing(len(recordings))}
        messages = {title: store.get(ids[f"{title}.wav"]) for title in recordings}
    # Each page holds its sound, since it outlives the server.
    return {title: (message, pages.recording(message)) for title, message in messages.items()}
