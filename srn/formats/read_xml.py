"""Another tool's XML file to statements, whose positions point into that file."""

from __future__ import annotations

from srn.formats.greatspn import reader as greatspn
from srn.formats.pnml import reader as pnml
from srn.formats.timenet import reader as timenet
from srn.formats.xml import document
from srn.formats.xml.draft import Draft
from srn.language import syntax as s
from srn.language.source import Source

_READERS = {"project": greatspn.read, "pnml": pnml.read, "net": timenet.read}
_MARKS = {"project": "gspn", "pnml": "net"}
_OTHER_TOOLS = {"tpn-editor": "ORIS", "workspaceElements": "CPN Tools", "Snoopy": "Snoopy", "html": "a web browser"}


def read(content: str | bytes, source: Source, net: str | None) -> tuple[tuple[s.Node, ...], tuple[str, ...]]:
    """The statements and the warnings. `source` is the content as any model's text would be decoded."""
    root = document.parse(document.decode(content, source) if isinstance(content, bytes) else source)
    if not (root.first(_MARKS[root.tag]) if root.tag in _MARKS else root.tag == "net" and root.get("netclass")):
        origin = (
            f"a file for {_OTHER_TOOLS[root.tag]}" if root.tag in _OTHER_TOOLS else "XML with no net that srn knows"
        )
        known = "srn reads GreatSPN projects, PNML and TimeNET's eDSPN. Export the net as one of them."
        raise root.at.error(f"this is {origin}: its root is {document.quoted(root.tag)}. {known}")
    draft = Draft(root.at.source)
    _READERS[root.tag](root, net, draft)
    if draft.declared & draft.built_ins:  # only now is it known which built-ins the file's names must not hide
        draft = Draft(root.at.source, avoid=draft.built_ins)
        _READERS[root.tag](root, net, draft)
    if not draft.places and not draft.transitions:
        raise root.at.error("the net is empty. Draw its places and transitions.")
    return draft.finish()
