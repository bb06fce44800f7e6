"""The Petri Net Markup Language."""
