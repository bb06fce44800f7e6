"""Regenerate the tables and figures of the five studies: python docs/studies/reproduce.py [STUDY ...]"""

import argparse

from reproduction import STUDIES
from reproduction.common import PAGES, filled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)} (default: all)")
    names = parser.parse_args().studies or list(STUDIES)
    if unknown := [name for name in names if name not in STUDIES]:
        parser.error(f"there is no study {unknown[0]}. Choose from {', '.join(STUDIES)}.")
    for name in names:
        page = PAGES / f"{name}.md"
        page.write_text(filled(page.read_text(encoding="utf-8"), STUDIES[name].tables()), encoding="utf-8")
        STUDIES[name].figures()
        print(f"wrote {page} and its figures")


if __name__ == "__main__":
    main()
