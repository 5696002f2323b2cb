"""Opens a pickled `Report` from the releases in which it was a named tuple."""

from importlib import import_module
from typing import Any


class Report:
    """The pickle passes the tuple's five items to `__new__`, and then sets the other attributes."""

    def __new__(cls, *items: Any) -> Any:
        return import_module("torch_blindinpaint").Report(*items)
