"""Reads a report as a person would."""

import base64
import re
from html import unescape
from pathlib import Path


def words(path, until="<h2"):
    """By default those of the first screen, which ends at the first section."""
    body = Path(path).read_text(encoding="utf-8").partition("<body>")[2].partition(until)[0]
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", body)).split())


def all_words(path):
    return words(path, "Appendix")


def picture(path, alt):
    found = re.search(rf'src="data:image/svg\+xml;base64,([^"]+)" alt="{alt}', Path(path).read_text("utf-8"))
    return base64.b64decode(found[1]).decode()
