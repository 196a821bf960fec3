"""Chromium, driven through chromedriver's WebDriver protocol."""

import base64
import json
import os
import re
import subprocess
import time
import urllib.error
import urllib.request

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--window-size=1600,1500"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
ENTER, SELECT_ALL = "\ue007", "\ue009a\ue000"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Browser:
    def __init__(self, chromium, chromedriver, profile):
        self._driver = subprocess.Popen([chromedriver, "--port=0"], stdout=subprocess.PIPE, text=True)
        port = next(
            m[1] for line in self._driver.stdout if (m := re.search(r"successfully on port (\d+)", line))
        )
        self._base = f"http://127.0.0.1:{port}/session"
        options = {"binary": chromium, "args": [*FLAGS, f"--user-data-dir={profile}"]}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "SEVERE"}}
        self._base += "/" + self.send("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]

    def send(self, route, content=None, method=None):
        body = None if content is None else json.dumps(content).encode()
        request = urllib.request.Request(self._base + route, body, method=method)
        try:
            with DIRECT.open(request, timeout=180) as response:
                return json.load(response)["value"]
        except urllib.error.HTTPError as error:
            raise AssertionError(json.load(error)["value"]["message"]) from None

    def open(self, url):
        self.send("/url", {"url": url})

    def run(self, script):
        return self.send("/execute/sync", {"script": f"return {script}", "args": []})

    def wait(self, script, seconds=90):
        end = time.monotonic() + seconds
        while not (result := self.run(script)):
            assert time.monotonic() < end, f"never true: {script}"
            time.sleep(0.2)
        return result

    def shows(self, selector, text):
        self.wait(f"document.querySelector({selector!r})?.textContent.includes({text!r})")

    def _element(self, selector):
        (identifier,) = self.send("/element", {"using": "css selector", "value": selector}).values()
        return f"/element/{identifier}"

    def click(self, selector):
        self.send(self._element(selector) + "/click", {})

    def type(self, selector, text):
        self.send(self._element(selector) + "/value", {"text": SELECT_ALL + text})

    def errors(self):
        return [entry["message"] for entry in self.send("/se/log", {"type": "browser"})]

    def screenshot(self):
        return base64.b64decode(self.send("/screenshot"))

    def close(self):
        try:
            self.send("", method="DELETE")
        finally:
            self._driver.terminate()
            self._driver.communicate()
