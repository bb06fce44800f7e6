"""Reads the Petri Net Markup Language, in the standard's form and in those of PIPE and Storm."""
