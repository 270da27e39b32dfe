"""A headless Chromium, driven over its DevTools pipe, and a headless Firefox."""

import base64
import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import time

NAMES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
PROGRAM = next(filter(None, map(shutil.which, NAMES)), None)
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
PATIENCE = 60.0  # seconds after which a wait is taken to be in vain
FLAGS = (
    "--headless --remote-debugging-pipe --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1100,900"
)


class Tab:
    def of(self, selector, expression="element.textContent"):
        return self.value(f"(element => {expression})(document.querySelector({json.dumps(selector)}))")

    def wait(self, condition):
        end = time.monotonic() + PATIENCE
        while not condition():
            assert not self.complaints and time.monotonic() < end
            time.sleep(0.01)

    def click(self, selector, across=0.5, down=0.5):
        """Click with the mouse, at shares of an element's width and height."""
        box = self.of(selector, "(element.scrollIntoView({block: 'center'}), element.getBoundingClientRect().toJSON())")
        self._click(box["left"] + across * box["width"], box["top"] + down * box["height"])


class Browser(Tab):
    """One tab. ``complaints`` are the page's errors, and ``requests`` all that it asked for but data URLs."""

    def __init__(self, profile):
        (its_in, our_out), (our_in, its_out) = os.pipe(), os.pipe()
        ends = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (its_in, its_out)]
        flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        self._process = subprocess.Popen(
            ["bash", "-c", f'exec "$@" 3<&{ends[0]} 4>&{ends[1]}', "bash", PROGRAM, *flags],
            pass_fds=ends,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        for end in (its_in, its_out, *ends):
            os.close(end)
        self._in, self._out, self._unread, self._count, self._session = our_in, our_out, b"", 0, {}
        self.complaints, self.requests, self._loaded = [], [], False
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        os.close(self._in)
        os.close(self._out)

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **self._session}
        os.write(self._out, json.dumps(request).encode() + b"\0")
        while (message := self._read()).get("id") != self._count:
            pass
        assert "error" not in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            more = os.read(self._in, 2**20)
            assert more, f"{PROGRAM} ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        method, params = message.get("method"), message.get("params")
        if method in ("Runtime.exceptionThrown", "Log.entryAdded"):
            self.complaints.append(params)
        elif method == "Network.requestWillBeSent" and not params["request"]["url"].startswith("data:"):
            self.requests.append(params["request"]["url"])
        self._loaded |= method == "Page.loadEventFired"
        return message

    def open(self, path, *, scripts=True):
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.complaints, self.requests, self._loaded = [], [], False
        self.call("Page.navigate", url=path.as_uri())
        while not self._loaded:
            self._read()

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def _click(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, x=x, y=y)

    def press_enter(self):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key="Enter", text="\r", windowsVirtualKeyCode=13)

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def back(self):
        history, self._loaded = self.call("Page.getNavigationHistory"), False
        self.call("Page.navigateToHistoryEntry", entryId=history["entries"][history["currentIndex"] - 1]["id"])
        time.sleep(0.5)

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])


class Firefox(Tab):
    """The same over Marionette. It does not tell of requests."""

    requests = None

    def __init__(self, profile):
        (profile / "user.js").write_text('user_pref("marionette.port", 0); user_pref("network.dns.disabled", true);')
        self._process = subprocess.Popen(
            [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", profile],
            env={**os.environ, "HOME": str(profile), "LD_LIBRARY_PATH": ""},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.complaints, port = [], profile / "MarionetteActivePort"
        self.wait(lambda: port.exists() and port.read_text())
        self._socket = socket.create_connection(("127.0.0.1", int(port.read_text())), PATIENCE)
        self._stream = self._socket.makefile("rb")
        self._read()
        self.call("NewSession")
        self.resize(1100, 900)

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._stream.close()
        self._socket.close()

    def call(self, command, **params):
        text = json.dumps([0, 1, f"WebDriver:{command}", params]).encode()
        self._socket.sendall(b"%d:%s" % (len(text), text))
        _, _, error, result = self._read()
        assert not error, error
        return result.get("value") if isinstance(result, dict) else result

    def _read(self):
        return json.loads(self._stream.read(int(b"".join(iter(lambda: self._stream.read(1) or b":", b":")))))

    def open(self, path):
        self.call("Navigate", url=path.as_uri())

    def value(self, expression):
        return self.call("ExecuteScript", script=f"return ({expression})", args=[])

    def _click(self, x, y):
        move = {"type": "pointerMove", "x": round(x), "y": round(y)}
        actions = [move, *({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))]
        self.call("PerformActions", actions=[{"type": "pointer", "id": "mouse", "actions": actions}])

    def press_enter(self):
        actions = [{"type": kind, "value": "\ue007"} for kind in ("keyDown", "keyUp")]
        self.call("PerformActions", actions=[{"type": "key", "id": "keys", "actions": actions}])

    def resize(self, width, height):
        self.call("SetWindowRect", width=width, height=height + 90)

    def back(self):
        self.call("Back")

    def screenshot(self):
        return base64.b64decode(self.call("TakeScreenshot", full=False))
