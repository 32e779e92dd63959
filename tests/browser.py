"""Opens a page in Chromium, and returns what its script put in the body's `data-probe`."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest
from steady import PATIENCE

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
)


def in_browser(folder, page):
    if BROWSER is None:
        pytest.skip("needs Chromium")
    (folder / "probe.html").write_text(page, encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    profile = f"--user-data-dir={folder / 'profile'}"
    command = [BROWSER, *FLAGS.split(), *as_root, profile, (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE, check=True).stdout
    return json.loads(unescape(re.search(r'data-probe="([^"]*)"', dom)[1]))
