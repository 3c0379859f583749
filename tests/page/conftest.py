"""Headless Chromium, and the page as a person uses it."""

import json
import os
from base64 import b64decode
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from page.page_sample import page_url
from peers import require
from services.service_processes import eventually

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
DESKTOP, NARROW = 1200, 360


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = require("chromium")
    # Given a driver, selenium downloads none.
    service = webdriver.ChromeService(require("chromedriver"))
    for flag in (*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, service) as driver:
        driver.get("about:blank")
        yield driver


class Page:
    def __init__(self, driver, downloads):
        self.driver, self.downloads = driver, downloads
        self.url = None
        # Chromium logs each failed request. These are words of those that the test provokes.
        self.expected_errors = []

    def open(self, process, ready="#index"):
        self.url = page_url(process)
        self.driver.get(self.url)
        self.wait_for(ready)
        return self

    def leave(self):
        """A page that outlives its server logs failed requests."""
        self.driver.get("about:blank")

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def each(self, selector, expression="node.innerText"):
        """Evaluate for all visible matches in one step, as the page may be redrawn between two."""
        nodes = "[...document.querySelectorAll(arguments[0])]"
        script = f"return {nodes}.filter(n => n.checkVisibility()).map(node => {expression})"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        return " ".join(self.each(selector))

    def wait_for(self, selector, words=""):
        return eventually(lambda: words in (text := self.text(selector)) and text)

    def fill(self, selector, value):
        self.find(selector).clear()
        self.find(selector).click()
        self.driver.execute_cdp_cmd("Input.insertText", {"text": str(value)})

    def search(self, pasted, kind="None", errors=None):
        self.fill("#text", pasted)
        Select(self.find("#kind")).select_by_visible_text(kind)
        if errors is not None:
            self.fill("#errors", errors)
        self.find("#search .primary").click()
        return self.wait_for("#summary, #failure")

    def download(self, form):
        self.find(f"#downloads [value={form}]").click()
        path = self.downloads / f"hits.{form}"
        return eventually(lambda: path.exists() and path.read_bytes())

    def show_as(self, width, scheme):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def check_layouts(self, name):
        """Nothing may overflow sideways. PAGE_SCREENSHOTS names a folder for pictures."""
        for width, scheme in (
            (NARROW, "dark"),
            (NARROW, "light"),
            (DESKTOP, "dark"),
            (DESKTOP, "light"),
        ):
            self.show_as(width, scheme)
            assert self.each("html", "node.scrollWidth - node.clientWidth") == [0]
            if folder := os.environ.get("PAGE_SCREENSHOTS"):
                (height,) = self.each("html", "node.scrollHeight")
                clip = {"x": 0, "y": 0, "width": width, "height": min(height, 1800), "scale": 1}
                shot = self.driver.execute_cdp_cmd(
                    "Page.captureScreenshot", {"clip": clip, "captureBeyondViewport": True}
                )
                Path(folder).mkdir(parents=True, exist_ok=True)
                Path(folder, f"{name}-{width}-{scheme}.png").write_bytes(b64decode(shot["data"]))


@pytest.fixture
def page(browser, tmp_path):
    """After each test: the console has no errors, and nothing was asked of another server."""
    where = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", where)
    page = Page(browser, tmp_path)
    page.show_as(DESKTOP, "light")
    for kind in ("browser", "performance"):
        browser.get_log(kind)
    yield page
    page.leave()
    expected = page.expected_errors
    messages = [
        entry["message"]
        for entry in browser.get_log("browser")
        if entry["level"] in ("WARNING", "SEVERE")
    ]
    assert [each for each in messages if not any(words in each for words in expected)] == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [each["params"] for each in events if each["method"] == "Network.requestWillBeSent"]
    urls = {each["request"]["url"].removeprefix("blob:") for each in sent}
    assert f"{page.url}/page.js" in urls
    assert [url for url in urls if not url.startswith(f"{page.url}/")] == []
