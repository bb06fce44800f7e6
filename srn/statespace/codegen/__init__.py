"""A checked net to Python source, which is the one definition of what the language means."""
