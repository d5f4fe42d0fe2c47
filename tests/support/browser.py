"""Headless Chromium."""

import os
from contextlib import contextmanager

from selenium import webdriver

from tests.support.live import program

_QUIET = """headless disable-gpu disable-quic no-first-run disable-background-networking
disable-component-update disable-sync"""


@contextmanager
def browser(folder):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    flags = [*_QUIET.split(), f"user-data-dir={folder / 'profile'}", "window-size=1280,1000"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver
