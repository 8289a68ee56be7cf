"""Headless Chromium, driven by its DevTools protocol over a pipe."""

import contextlib
import json
import os
import select
import shutil
import subprocess
import sys
from dataclasses import dataclass

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND",  # a request is recorded, and goes nowhere
)
# Chromium wants the pipe on descriptors 3 and 4.
_LAUNCH = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"
_PATIENCE = 120


@dataclass
class Visit:
    errors: list[str]
    requests: list[str]  # for anything but the page itself and its inline data
    dialogs: list[str]


class Browser:
    def __init__(self, process):
        self._process, self._pending, self._events, self._sent, self._session = process, b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = {"sessionId": self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]}
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _send(self, method, params):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        return self._sent

    def _receive(self):
        while b"\0" not in self._pending:
            assert select.select([self._process.stdout], [], [], _PATIENCE)[0], "Chromium does not answer"
            chunk = os.read(self._process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has quit"
            self._pending += chunk
        text, _, self._pending = self._pending.partition(b"\0")
        self._events.append(message := json.loads(text))
        if message.get("method") == "Page.javascriptDialogOpening":
            self._send("Page.handleJavaScriptDialog", {"accept": True})
        return message

    def call(self, method, **params):
        sent = self._send(method, params)
        while (message := self._receive()).get("id") != sent:
            pass
        assert "error" not in message, message
        return message["result"]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def open(self, path):
        self._events.clear()
        assert "errorText" not in self.call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._receive()
        self.evaluate("0")  # its answer follows any events on their way
        errors = [seen["entry"]["text"] for seen in self._seen("Log.entryAdded")]
        errors += [
            str(seen) for name in ("exceptionThrown", "consoleAPICalled") for seen in self._seen(f"Runtime.{name}")
        ]
        urls = [seen["request"]["url"] for seen in self._seen("Network.requestWillBeSent")]
        dialogs = [seen["message"] for seen in self._seen("Page.javascriptDialogOpening")]
        return Visit(errors, [url for url in urls if url != path.as_uri() and not url.startswith("data:")], dialogs)


@contextlib.contextmanager
def launched(profile):
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []  # or it will not start
    command = [sys.executable, "-c", _LAUNCH, CHROMIUM, *_FLAGS, *as_root, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
