"""Turns coloured nets into families of places and transitions.

Nothing here knows a format. The front ends lie in the folders of GreatSPN, PNML and PIPE.
"""
