"""What lets a notebook show an object as tables and drawings."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from srn.results.markup import Content


class Displayed:
    """A base class that gives Jupyter the HTML of `_notebook_content`."""

    __slots__ = ()

    def _notebook_content(self) -> Content:
        """What to show. It imports the code for HTML itself, since most programs never need that."""
        raise NotImplementedError

    def _repr_html_(self) -> str | None:
        """Showing a value must not fail a cell. With None, the notebook falls back on `repr`."""
        from srn.results import notebook

        try:
            return notebook.html(self._notebook_content())
        except Exception:
            return None
