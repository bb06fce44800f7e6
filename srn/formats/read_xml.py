"""Reads another tool's XML file into statements, whose positions point into that file."""

from __future__ import annotations

from srn.formats.greatspn import reader as greatspn
from srn.formats.pnml import reader as pnml
from srn.formats.timenet import reader as timenet
from srn.formats.xml import document
from srn.formats.xml.document import Element
from srn.formats.xml.draft import Draft
from srn.language import syntax as s
from srn.language.source import Source

_READERS = {"project": greatspn.read, "pnml": pnml.read, "net": timenet.read}  # by the tag of the root
_OTHER_TOOLS = {"tpn-editor": "ORIS", "workspaceElements": "CPN Tools", "Snoopy": "Snoopy", "html": "a web browser"}


def read(content: str | bytes, source: Source, net: str | None) -> tuple[tuple[s.Node, ...], tuple[str, ...]]:
    """The statements and the warnings. `net` picks one of several nets in the file.

    `source` is the content as any model's text would be decoded, without regard to an XML declaration.
    """
    root = document.parse(document.decode(content, source) if isinstance(content, bytes) else source)
    if not _holds_a_net(root):
        origin = "XML with no net that srn knows"
        if root.tag in _OTHER_TOOLS:
            origin = f"a file for {_OTHER_TOOLS[root.tag]}"
        known = "srn reads GreatSPN projects, PNML and TimeNET's eDSPN. Export the net as one of them."
        raise root.at.error(f"this is {origin}: its root is {document.quoted(root.tag)}. {known}")
    return translate(root, net)


def translate(root: Element, net: str | None) -> tuple[tuple[s.Node, ...], tuple[str, ...]]:
    """The statements and the warnings for the root of a format that srn knows."""
    draft = Draft(root.at.source)
    _READERS[root.tag](root, net, draft)
    if draft.declared & draft.built_ins:  # only now is it known which built-ins the file's names must not hide
        draft = Draft(root.at.source, avoid=draft.built_ins)
        _READERS[root.tag](root, net, draft)
    if not draft.places and not draft.transitions:
        raise root.at.error("the net is empty. Draw its places and transitions.")
    return draft.finish()


def _holds_a_net(root: Element) -> bool:
    """Other programs use these tags for their roots too, so look for a second sign of each format."""
    match root.tag:
        case "project":
            return root.first("gspn") is not None
        case "pnml":
            return root.first("net") is not None
        case "net":
            return bool(root.get("netclass"))
    return False
