"""Nets in which every transition is immediate. They have a structure to check, but no time to measure."""

from __future__ import annotations

from srn.statespace.codegen.flat_net import FlatNet


def is_untimed(flat_net: FlatNet) -> bool:
    transitions = flat_net.program.net.transitions.values()
    return bool(transitions) and all(each.immediate for each in transitions) and not flat_net.places.schedules


def refuse_if_untimed(flat_net: FlatNet) -> None:
    """For a net that is caught in a loop of immediate firings: if it has no other kind, that is the fault to name."""
    if is_untimed(flat_net):
        first = next(iter(flat_net.program.net.transitions.values()))
        raise first.at.error(
            "the net has no rates: all its transitions are immediate, so they fire for ever and time never passes.",
            "`srn check` gives its invariants, bounds and deadlocks as it is. To solve it, make each transition that "
            "takes time `timed` instead of `immediate`, with a `rate` instead of any `weight`. In a PIPE file, set its "
            "`timed` to true. `srn convert` prints any tool's file as text that you can edit.",
        ) from None
