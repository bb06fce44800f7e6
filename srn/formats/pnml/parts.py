"""Collects the nodes and arcs of a PNML net from its pages, and tells from them which tool wrote it."""

from __future__ import annotations

from srn.formats.pipe.values import text_of, value_of
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft

_ANYWHERE = {"name", "graphics", "toolspecific"}
# The labels that hold the values which srn reads.
_VALUES = {
    "place": {"initialMarking", "capacity"},
    "transition": {"rate", "timed", "infiniteServer", "numberOfServers", "priority"},
    "arc": {"inscription"},
}
_OTHER_LABELS = {"place": set(), "transition": {"orientation"}, "arc": {"type", "arctype", "arcpath", "tagged"}}
_REFERENCES = ("referencePlace", "referenceTransition")
_IDLE = {*_ANYWHERE, "labels", "stategroup", "finalmarkings", "declaration"}  # these change no result
_COLOURED = {"place": "hlinitialMarking", "arc": "hlinscription", "transition": "condition"}


class Parts:
    """The elements of one net by kind. What srn cannot read is refused or warned about here."""

    def __init__(self, net: Element, draft: Draft) -> None:
        self.net = net
        self.draft = draft
        self._found: dict[str, list[Element]] = {tag: [] for tag in (*_VALUES, "definition", "token", *_REFERENCES)}
        self._gather(net)
        self.places = self._found["place"]
        self.transitions = self._found["transition"]
        self.arcs = self._found["arc"]
        self.definitions = self._found["definition"]
        self.tokens = self._found["token"]
        self._references = {node.get("id"): node.get("ref") for tag in _REFERENCES for node in self._found[tag]}
        self.symmetric = False  # whether a node has colours in the standard's form
        for node in (*self.places, *self.transitions, *self.arcs):
            self._check_labels(node)

    def _gather(self, page: Element) -> None:
        for node in page.children:
            if node.tag == "page":
                self._gather(node)
            elif node.tag in self._found:
                self._found[node.tag].append(node)
            elif node.get("source") or node.get("target"):
                raise node.at.error(f"srn has no arcs of the kind {quoted(node.tag)}. Use plain arcs and inhibitors.")
            elif node.tag not in _IDLE:
                self.draft.warn(node.at, node.tag, "srn does not know this element, and reads the net without it.")

    def _check_labels(self, node: Element) -> None:
        """Refuse or warn about each label that srn does not read, since it might change a result."""
        key = node.get("id")
        values = _VALUES[node.tag]
        name = f"{node.tag} {quoted(key)}"
        advice = "Export the net as standard PNML."
        for attribute in sorted(node.attributes.keys() & {*values, "weight"}):
            raise node.at.error(f"{name} has `{attribute}` as an attribute. {advice}")
        for label in node.children:
            if label.tag == _COLOURED[node.tag] or (
                (node.tag, label.tag) == ("place", "type") and label.first("structure")
            ):
                self.symmetric = True
            elif label.tag in values:
                strange = label.get("value") or {part.tag for part in label.children} - {"value", "text", *_ANYWHERE}
                if strange and not value_of(node, label.tag):
                    raise label.at.error(f"the `{label.tag}` of {name} is not in `value` or `text`. {advice}")
            elif label.tag == "toolspecific" and label.children:
                self.draft.warn(label.at, key, f"srn does not read the data for {quoted(label.get('tool'))}.")
            elif label.tag not in _OTHER_LABELS[node.tag] | _ANYWHERE:
                self.draft.warn(label.at, key, f"srn does not read {quoted(label.tag)}.")

    def end(self, arc: Element, attribute: str) -> str:
        """The node at an end of an arc, behind any reference nodes."""
        key = key_in(arc, attribute)
        passed = set()
        while key in self._references:
            if key in passed:
                raise arc.at.error(f"the reference {quoted(key)} leads back to itself. Point it at a node.")
            passed.add(key)
            key = self._references[key]
        self._references.update(dict.fromkeys(passed, key))
        return key

    def by_storm(self) -> bool:
        """Whether the file has any of the spellings that Storm writes and PIPE does not."""
        return (
            any(kind_of(arc) == "inhibition" for arc in self.arcs)
            or any("," in text_of(node, "capacity") for node in self.places)
            or any(node.first("priority", "text") or "," in text_of(node, "priority") for node in self.transitions)
        )

    def untimed(self) -> bool:
        """Whether this is the standard's plain P/T net. PIPE's net without timing is not: all of it is immediate."""
        if any(node.first("timed") or node.first("rate") for node in self.transitions):
            return False
        if self.symmetric:
            return True
        labels = [label for node in (*self.places, *self.transitions, *self.arcs) for label in node.children]
        if any(label.first("value") for label in labels):
            return "pnml" in self.net.get("type").lower()
        return self.net.get("type") != "P/T net" or any(label.first("text") for label in labels)


def key_in(element: Element, attribute: str) -> str:
    """The id in an attribute. It may be blank: that is how PIPE saves a node whose name was cleared."""
    return element.get(attribute) if attribute in element.attributes else element.require(attribute)


def kind_of(arc: Element) -> str:
    """The kind of an arc in small letters, from whichever label or attribute the tool puts it in."""
    written = (arc.first("type") or arc).get("value") or text_of(arc, "type") or text_of(arc, "arctype")
    return (written or arc.get("type", "normal")).lower()
