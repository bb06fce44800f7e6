"""What the tests of drawings, reports and notebooks share."""

import shutil
from html.parser import HTMLParser

import pytest

needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz's dot is not installed")

HOSTILE = "</script></style></title><b>'q' \"d\" \\N \\G \\ &lt; $x$ =1+1 --><img src=x onerror=alert(1)>"
REPAIR = """
param lambda = 1   # a failure
param mu = 3
place up = 1, down
timed fail:   up -> down  rate lambda
timed repair: down -> up  rate mu
measure unavailable = prob(down == 1)
"""


class Page(HTMLParser):
    """`tags` with their attributes, all the `text`, the `rows` of tables, and the text of each of the `sections`."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows, self.sections = [], "", [], {}
        self._section, self._in_cell = None, False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        self.sections[self._section] = self.sections.get(self._section, "") + data
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)

    def assert_inert(self):
        """The page has markup, and none of it runs or fetches anything."""
        assert self.tags
        assert not {tag for tag, _ in self.tags} & {"script", "img", "link", "iframe", "object", "image"}
        for _, attributes in self.tags:
            assert not any(name.startswith("on") or name in ("src", "xlink:href") for name in attributes)
            assert attributes.get("href", "#").startswith("#")
