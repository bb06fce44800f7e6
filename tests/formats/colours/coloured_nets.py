"""Small coloured nets, written for these tests."""

from xml.sax.saxutils import quoteattr


def element(tag, **attributes):
    attributes |= {"x": 1, "y": 1}  # GreatSPN needs a position
    return f"<{tag} {' '.join(f'{key}={quoteattr(str(value))}' for key, value in attributes.items())}/>\n"


def project(classes, variables, places, transitions, more="", measures=()):
    """A GreatSPN project. A place is `(domain, marking)`. A transition has its arcs under `take`, `give` and `stop`."""
    nodes = [more, *(element("color-class", name=name, definition=text) for name, text in classes.items())]
    nodes += [element("color-var", name=name, domain=domain) for name, domain in variables.items()]
    nodes += [element("place", name=name, domain=domain, marking=text) for name, (domain, text) in places.items()]
    edges = []
    for name, given in transitions.items():
        given = {"type": "EXP", **given}
        for side, kind in (("take", "INPUT"), ("give", "OUTPUT"), ("stop", "INHIBITOR")):
            for place, text in given.pop(side, {}).items():
                tail, head = (name, place) if side == "give" else (place, name)
                edges.append(element("arc", tail=tail, head=head, kind=kind, mult=text))
        nodes.append(element("transition", name=name, **given))
    formulas = "".join(element("formula", language="PERFORMANCE_INDEX", expr=text) for text in measures)
    page = f'<measures gspn-name="g"><formulas>{formulas}</formulas></measures>' if measures else ""
    net = f'<gspn name="g"><nodes>\n{"".join(nodes)}</nodes><edges>\n{"".join(edges)}</edges></gspn>'
    return f'<project name="p" version="121">{net}{page}</project>\n'


def machines(size="3", marking="<All>", take="<x>", fail=None, **rest):
    """Machines that fail at rate 1 and share one repairer of rate 4."""
    return project(
        {"M": f"m{{1..{size}}}"},
        {"x": "M", "y": "M"},
        {"Up": ("M", marking), "Down": ("M", ""), "Shop": ("M", ""), "Crew": ("", "1")},
        {
            "fail": {"take": {"Up": take}, "give": {"Down": take}, "delay": "1", **(fail or {})},
            "begin": {"type": "IMM", "take": {"Down": "<x>", "Crew": "1"}, "give": {"Shop": "<x>"}},
            "fix": {"take": {"Shop": "<x>"}, "give": {"Up": "<x>", "Crew": "1"}, "delay": "4"},
        },
        **rest,
    )


def moves(take, marking="<All>", back="<x>", **move):
    """Tokens go from P to Q as `take` says, and return one by one. The class is circular, with two subclasses."""
    return project(
        {"C": "circular c{2..3} is Low + {top} is High"},
        {"x": "C", "y": "C"},
        {"P": ("C", marking), "Q": ("C", "")},
        {
            "move": {"take": {"P": take}, "give": {"Q": take}, "delay": "1.0", **move},
            "back": {"take": {"Q": "<x>"}, "give": {"P": back}, "delay": "If[x in High, 3.0, 2.0]"},
        },
        element("constant", name="lam", consttype="REAL", value="1.5")
        + element("constant", name="start", consttype="INTEGER", domain="C", value="2<Low> + <top>"),
    )


def pairs(give):
    """A sender posts the messages in `give`, and waits until they have all been read."""
    return project(
        {"C": "circular c{1..3}", "CC": "C * C"},
        {"x": "C", "y": "C"},
        {"P": ("C", "<All>"), "Wait": ("C", ""), "Q": ("CC", ""), "Read": ("CC", "")},
        {
            "move": {"take": {"P": "<x>"}, "give": {"Wait": "<x>", "Q": give}, "delay": "CN[x]"},
            "read": {"take": {"Q": "<x, y>"}, "give": {"Read": "<x, y>"}, "delay": "2.0"},
            "done": {"type": "IMM", "take": {"Wait": "<x>", "Read": give}, "give": {"P": "<x>"}},
        },
    )


GREATSPN = {
    "servers for each colour": moves("<x>", "2<All>"),
    "two servers": moves("<x>", "3<c2> + <High>", nservers="2"),
    "a formula has one server": moves("<x>", "start", delay="lam * CN[x]"),
    "servers for some colours": moves("<x>", "2<All>", delay="If[x in Low, lam, 2 * lam]"),
    "terms that meet": moves("<x> + <y>", "start"),
    "a union is a set": moves("<x + y>", "start"),
    "successor": moves("<x> + <x++>", "start", back="<x-->"),
    "all but one": moves("<All - x>", "2<All>"),
    "a difference": moves("2<All> - <x>", "2<All>"),
    "signs": moves("<x>", "<c2> - 2<c2> + (3<c2> + start) - <top>"),
    "subclass": moves("<Low>", "start"),
    "guard": moves("<x> + <y>", guard="x != y && (x++ == y || y !in High) && x != c3"),
    "guarded term": moves("[x in Low]<x> + 2[x == top]<x>", "2<All>"),
    "factor": moves("CN[x]<x>", "3<All>"),
    "inhibitor": moves("<x>", "2<All>", stop={"Q": "2<x> + <x++>"}),
    "idle variable": moves("<x>", guard="y in Low"),
    "filter": pairs("<x, All>[@C[1] != x]"),
    "product": pairs("<x, All - x++> + <x, x>"),
}


def term(tag, *parts):
    return f"<{tag}>{''.join(f'<subterm>{part}</subterm>' for part in parts)}</{tag}>"


def label(tag, content):
    return f"<{tag}><structure>{content}</structure></{tag}>" if content else ""


def times(count, part):
    return term("numberof", f'<numberconstant value="{count}"><positive/></numberconstant>', part)


X, Y, PAIR = (f'<variable refvariable="{name}"/>' for name in ("x", "y", "pair"))
ALL = '<all><usersort declaration="C"/></all>'
FIRST, ODD = '<useroperator declaration="c1"/>', '<useroperator declaration="odd"/>'


def symmetric(places, transitions, size=3, sort=None):
    """A PNML net over the class C and its pairs CC. A transition is `(inputs, outputs, condition)`."""
    colours = "".join(f'<feconstant id="c{k}" name="{k}"/>' for k in range(1, size + 1))
    groups = "".join(
        f'<partitionelement id="{name}">'
        + "".join(f'<useroperator declaration="c{k}"/>' for k in range(first, size + 1, 2))
        + "</partitionelement>"
        for name, first in (("odd", 1), ("even", 2))
    )
    one = '<usersort declaration="C"/>'
    declared = f"""<namedsort id="CC"><productsort>{one}{one}</productsort></namedsort>
        <namedsort id="C">{sort or f"<cyclicenumeration>{colours}</cyclicenumeration>"}</namedsort>
        <namedsort id="Dot"><dot/></namedsort><partition id="parity">{one}{groups}</partition>
        <variabledecl id="x">{one}</variabledecl><variabledecl id="y">{one}</variabledecl>
        <variabledecl id="pair"><usersort declaration="CC"/></variabledecl>"""
    parts = []
    for name, (domain, marking) in places.items():
        kind = label("type", f'<usersort declaration="{domain}"/>')
        parts.append(f'<place id="{name}">{kind}{label("hlinitialMarking", marking)}</place>')
    for name, (inputs, outputs, condition) in transitions.items():
        parts.append(f'<transition id="{name}">{label("condition", condition)}</transition>')
        ends = [(place, name, text) for place, text in inputs.items()]
        for source, target, text in ends + [(name, place, text) for place, text in outputs.items()]:
            parts.append(f'<arc source="{source}" target="{target}">{label("hlinscription", text)}</arc>')
    page = '<page id="page">\n' + "\n".join(parts) + "</page>"
    body = page + label("declaration", f"<declarations>{declared}</declarations>")
    return f'<pnml><net id="n" type="http://www.pnml.org/version-2009/grammar/symmetricnet">{body}</net></pnml>'


def philosophers(size):
    """Each takes the two forks in either order."""
    other = term("predecessor", X)
    places = {"Think": ("C", ALL), "Fork": ("C", ALL), "Left": ("C", ""), "Right": ("C", ""), "Eat": ("C", "")}
    steps = {
        "left": ({"Think": X, "Fork": X}, {"Left": X}, ""),
        "right": ({"Think": X, "Fork": other}, {"Right": X}, ""),
        "then_right": ({"Left": X, "Fork": other}, {"Eat": X}, ""),
        "then_left": ({"Right": X, "Fork": X}, {"Eat": X}, ""),
        "end": ({"Eat": X}, {"Think": X, "Fork": term("add", X, other)}, ""),
    }
    return symmetric(places, steps, size)


def pipe(capacity=0, rate="1", servers="false"):
    """Two red tokens and a blue one go from A to B, each class by a transition of its own, and back."""
    parts = ['<token id="Red"/><token id="Blue"/>']
    for name, tokens, most in (("A", "Red,2,Blue,1", 0), ("B", "Red,0,Blue,0", capacity)):
        labels = f"<initialMarking><value>{tokens}</value></initialMarking><capacity><value>{most}</value></capacity>"
        parts.append(f'<place id="{name}">{labels}</place>')
    for name, source, target, weights, speed in (
        ("red", "A", "B", "Red,1,Blue,0", rate),
        ("blue", "A", "B", "Red,0,Blue,1", "3"),
        ("red_back", "B", "A", "Red,1", "1"),
        ("blue_back", "B", "A", "Blue,1", "1"),
    ):
        labels = {"rate": speed, "timed": "true", "infiniteServer": servers if name == "red" else "false"}
        inside = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in labels.items())
        parts.append(f'<transition id="{name}">{inside}</transition>')
        for ends in (f'source="{source}" target="{name}"', f'source="{name}" target="{target}"'):
            parts.append(f"<arc {ends}><inscription><value>{weights}</value></inscription></arc>")
    return '<pnml><net id="n" type="P/T net">\n' + "\n".join(parts) + "</net></pnml>"
