"""Reads CSPL, the C files of SPNP (Ciardo, Muppala and Trivedi, 1989), and runs them without a C compiler.

A CSPL file is a program: `net()` builds the net, and `ac_final()` solves it and prints. Loading *rehearses* the file,
which is to run it without solving, and gives the net that every command sees. Solving runs it again in full. Start at
`loaded.py` and `run.py`. From the text upwards:

    reading C:    tokens, preprocess, program, literals
    running C:    terms, values, arithmetic, paths, then the interpreter's layers (memory, expressions, declarations,
                  interpreter), then library and printf
    SPNP's calls: net, options, families, marking, solving
    to srn:       shape, lowering, engine, report
"""
