"""A node's upload to a real server on this machine, for the notebook to show."""

import socket
import tempfile
from collections.abc import Mapping
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from threading import Thread

import uvicorn

from pcglib.tele import pages
from pcglib.tele.message import Message
from pcglib.tele.sender import Sender, session_for
from pcglib.tele.server import make_app
from pcglib.tele.spool import Spool
from pcglib.tele.store import Store
from pcglib.types import PcgError


def round_trip(messages: Mapping[str, Message]) -> dict[str, str]:
    """Spool and upload named messages as a node does, and return the page of each as the server stored it."""
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as listener:
        spool, store = Spool(Path(folder, "spool")), Store(Path(folder, "store"))
        for message in messages.values():
            spool.put(message)
        server = uvicorn.Server(uvicorn.Config(make_app(store), log_config=None, access_log=False))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        sender = Sender(spool, address, session_for(address, Path(folder, "store", "node.token")))
        serving = Thread(target=server.run, args=[[listener]], daemon=True)
        serving.start()
        try:
            with redirect_stderr(StringIO()) as log:
                sender.start()
                if sender.finish():
                    raise PcgError(f"the upload failed: {log.getvalue()}")
        finally:
            server.should_exit = True
            serving.join()
        # Each page holds its sound, since it outlives the server.
        return {name: pages.recording(store.get(message.id)) for name, message in messages.items()}
