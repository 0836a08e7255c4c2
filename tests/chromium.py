"""Headless Chromium for the tests of pages. Set LINETWIN_CHROMIUM if it is not on the PATH."""

import os
import shutil

import pytest

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def launch_options():
    """For Playwright's `chromium.launch`. Skips the test where there is none, except in CI."""
    names = (os.environ.get("LINETWIN_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("LINETWIN_REQUIRE_BROWSER") else pytest.skip
        give_up("needs Chromium: install it, or name it in LINETWIN_CHROMIUM")
    return {"executable_path": path, "args": _QUIET}
