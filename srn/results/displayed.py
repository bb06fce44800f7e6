"""What lets a notebook show an object as tables and drawings."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from srn.results.markup import Content


class Displayed:
    __slots__ = ()

    def _notebook_content(self) -> Content:
        from srn.results import notebook

        return notebook.content(self)

    def _repr_html_(self) -> str | None:
        """Showing a value must not fail a cell. With None, the notebook falls back on `repr`."""
        from srn.results import notebook

        try:
            return notebook.html(self._notebook_content())
        except Exception:
            return None
