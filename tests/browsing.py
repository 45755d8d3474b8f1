"""Running a command that serves a page, and using that page in headless Chromium."""

import json
import os
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

_BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
_OFFLINE = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
# Notes every stretch of audio that the page schedules, and when on the page's clock it sounds.
_EAVESDROP = """
    window.heard = [];
    const start = AudioBufferSourceNode.prototype.start;
    AudioBufferSourceNode.prototype.start = function (when, offset) {
        const {currentTime, baseLatency, outputLatency} = this.context;
        const delayS = when - currentTime + baseLatency + outputLatency;
        heard.push({buffer: this.buffer, when, offset, atMs: performance.now() + 1000 * delayS});
        return start.call(this, when, offset);
    };
"""


_SETTLED = """store.settled()
    .then(() => transport.player.started)
    .then(() => new Promise(requestAnimationFrame))
    .then(() => new Promise(requestAnimationFrame))"""


def find_chromium():
    for name in (os.environ.get("CHROMIUM", ""), *_BROWSERS):
        if path := shutil.which(name):
            return path
    raise FileNotFoundError("no Chromium: run `make test`, or name a browser in CHROMIUM")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_OFFLINE)
        yield browser
        browser.close()


class Server:
    """`scoreperf WORDS --no-browser`, in a process of its own."""

    def __init__(self, *words):
        command = [sys.executable, "-m", "scoreperf", *map(str, words), "--no-browser"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, **pipes)
        self.address = self.process.stdout.readline().strip()
        assert self.address, self.process.communicate()[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.stop(signal.SIGKILL)

    def stop(self, how=signal.SIGINT):
        """Its exit status, the rest of its stdout, and its stderr."""
        self.process.send_signal(how)
        printed = self.process.communicate(timeout=30)
        return self.process.returncode, *printed

    def fetch(self, path, body=None, headers=None, base=None):
        """The status and the content. A body that is not bytes is sent as JSON."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        request = urllib.request.Request((base or self.address) + path, data, headers or {})
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request
            ) as reply:
                return reply.status, reply.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def json(self, path, body=None):
        status, content = self.fetch(path, body)
        assert status == 200, content
        return json.loads(content)


class Editor:
    """The editor's page. Scripts only look things up; all input is by mouse and keys."""

    def __init__(self, context, address):
        self.page, self.errors = context.new_page(), []
        self.page.on("pageerror", self.errors.append)
        self.page.add_init_script(_EAVESDROP)
        self.page.goto(address)
        self.settle()

    def ask(self, expression):
        """The value of an expression over what the page's editor.js exports."""
        parts = "const {store, view, surfaces, transport} = await import('./editor.js')"
        return self.page.evaluate(f"async () => {{ {parts}; return {expression} }}")

    def settle(self):
        """Wait until the server has every edit, and the page shows them."""
        self.ask(_SETTLED)

    def wait_for(self, condition):
        poll = f"const poll = () => ({condition}) ? done() : setTimeout(poll, 5)"
        self.ask(f"new Promise((done, fail) => {{ {poll}; poll(); setTimeout(fail, 30000) }})")

    def at(self, surface, position_q, y="surface.height / 2"):
        """A point of the window; `y` is an expression over `surface`."""
        x, y = self.ask(f"((surface) => [view.x({position_q}), {y}])(surfaces.{surface})")
        box = self.page.locator(f"#{surface}").bounding_box()
        return box["x"] + x, box["y"] + y

    def key_at(self, position_q, pitch):
        return self.at("roll", position_q, f"surface.y({pitch}) + surface.rowPx / 2")

    def drag(self, start, stop, release=True):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*stop, steps=4)
        if release:
            self.page.mouse.up()
            self.settle()

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()
