"""Opens a page in headless Chromium, and prints as JSON what it saw.

Usage: browser.py URL EXPRESSION [SCREENSHOT]. It waits until the JavaScript expression is truthy.
"""

import base64
import json
import os
import subprocess
import sys
import tempfile
import time

PATIENCE_SECONDS = 180


class Browser:
    """Speaks the DevTools protocol over the pipes that Chromium expects as descriptors 3 and 4."""

    def __init__(self, profile):
        flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --hide-scrollbars"
        script = f'exec chromium {flags} --remote-debugging-pipe --user-data-dir="$0" 3<&0 4>&1 >&2'
        self.process = subprocess.Popen(
            ["sh", "-c", script, profile], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.unread, self.events, self.last_id, self.session = b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=target, flatten=True)

    def call(self, method, **params):
        self.last_id += 1
        request = {
            "id": self.last_id,
            "method": method,
            "params": params,
            **self.session,
        }
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while (message := self.read()).get("id") != self.last_id:
            self.events.append(message)
        return message["result"]

    def read(self):
        while b"\0" not in self.unread:
            self.unread += os.read(self.process.stdout.fileno(), 1 << 20) or sys.exit(
                "Chromium ended"
            )
        message, self.unread = self.unread.split(b"\0", 1)
        return json.loads(message)

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)[
            "result"
        ].get("value")

    def seen(self, method):
        return [
            event["params"] for event in self.events if event.get("method") == method
        ]

    def close(self):
        self.process.stdin.close()
        self.process.wait()


def visit(browser, url, expression, screenshot=None):
    for domain in ("Network", "Runtime", "Log"):
        browser.call(f"{domain}.enable")
    browser.call(
        "Emulation.setDeviceMetricsOverride",
        width=1360,
        height=800,
        deviceScaleFactor=1,
        mobile=False,
    )
    browser.call("Page.navigate", url=url)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := browser.evaluate(expression)) and time.monotonic() < deadline:
        time.sleep(0.2)
    if screenshot:
        with open(screenshot, "wb") as file:
            file.write(
                base64.b64decode(
                    browser.call("Page.captureScreenshot", captureBeyondViewport=True)[
                        "data"
                    ]
                )
            )
    return {
        "value": value,
        "text": browser.evaluate("document.body.innerText"),
        "requests": [
            event["request"]["url"]
            for event in browser.seen("Network.requestWillBeSent")
        ],
        "errors": browser.seen("Runtime.exceptionThrown")
        + [
            event
            for event in browser.seen("Log.entryAdded")
            if event["entry"]["level"] == "error"
        ],
    }


def main():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        browser = Browser(profile)
        try:
            print(json.dumps(visit(browser, *sys.argv[1:])))
        finally:
            browser.close()


main()
