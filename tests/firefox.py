"""The system's Firefox over WebDriver BiDi. Playwright drives only its own build, and Debian has no geckodriver."""

import json
import shutil
import subprocess
import time
from contextlib import closing, contextmanager
from itertools import count

import websocket

from driver import free_port

PROGRAM = next(filter(None, map(shutil.which, ("firefox-esr", "firefox"))), None)
ENTER = "\ue007"
_PREFERENCES = {
    "network.dns.disabled": True,  # these three keep it off the network
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "remote.bidi.dismiss_file_pickers.enabled": True,  # or the first stays open, and no second one opens
}


@contextmanager
def running(profile):
    profile.mkdir()
    (profile / "user.js").write_text(
        "".join(f'user_pref("{name}", {json.dumps(value)});\n' for name, value in _PREFERENCES.items())
    )
    port = free_port()
    command = [PROGRAM, "--headless", "--no-remote", "--profile", profile, f"--remote-debugging-port={port}"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def connect():
        try:
            return websocket.create_connection(f"ws://127.0.0.1:{port}/session", 120, suppress_origin=True)
        except (ConnectionError, websocket.WebSocketBadStatusException):
            return None

    try:
        with closing(_until(connect, 120, "Firefox to start")) as socket:
            yield Firefox(socket)
    finally:
        process.terminate()
        process.wait(30)


class Firefox:
    """A browser of one page. What `driver.Server.tab` calls has Playwright's names. Elements are JavaScript."""

    def __init__(self, socket):
        self._socket, self._ids, self._events = socket, count(), []
        self._ask("session.new", capabilities={})
        self._ask("session.subscribe", events=["input.fileDialogOpened"])

    def new_page(self, viewport):
        self._page = self._ask("browsingContext.create", type="tab")["context"]
        self.set_viewport_size(viewport)
        return self

    def set_viewport_size(self, viewport):
        self._ask("browsingContext.setViewport", context=self._page, viewport=viewport)

    def set_default_timeout(self, milliseconds):
        self._patience = milliseconds / 1000

    def goto(self, url):
        self._ask("browsingContext.navigate", context=self._page, url=url, wait="complete")

    def close(self):
        self._ask("browsingContext.close", context=self._page, promptUnload=False)

    def evaluate(self, expression):
        return self._remote(expression).get("value")

    def wait_for_function(self, expression):
        _until(lambda: self.evaluate(f"!!({expression})"), self._patience, expression)

    def click(self, element, times=1):
        self.wait_for_function(f"({element})?.disabled === false && ({element}).checkVisibility()")
        self.evaluate(f"({element}).scrollIntoView({{block: 'center'}})")
        origin = {"type": "element", "element": {"sharedId": self._remote(element)["sharedId"]}}
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")] * times
        self._act("pointer", [{"type": "pointerMove", "x": 0, "y": 0, "origin": origin}, *presses])

    def type(self, element, text):
        self.click(element)
        self.evaluate(f"({element}).select()")
        self._act("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def upload(self, button, path):
        self.click(button)
        _until(lambda: self.evaluate("true") and self._events, self._patience, "a file dialog")
        field = {"sharedId": self._events.pop()["element"]["sharedId"]}
        self._ask("input.setFiles", context=self._page, element=field, files=[str(path)])

    def _act(self, kind, actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self._ask("input.performActions", context=self._page, actions=[source])

    def _remote(self, expression):
        target = {"context": self._page}
        answer = self._ask("script.evaluate", expression=expression, target=target, awaitPromise=True)
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return answer["result"]

    def _ask(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        while (message := json.loads(self._socket.recv()))["type"] == "event":
            self._events.append(message["params"])
        assert message["type"] == "success", f"{method}: {message['message']}"
        return message["result"]


def _until(ask, seconds, what):
    deadline = time.monotonic() + seconds
    while not (answer := ask()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.1)
    return answer
