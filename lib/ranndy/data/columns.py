"""The names of a DataFrame's columns, so that features are matched by name and not by place."""

from typing import Any

from ranndy.errors import InputError, abridged

Columns = tuple[str, ...] | None


def column_names(data: Any) -> Columns:
    """Of a table, or of the first that has them in a list. As in scikit-learn, only text counts."""
    for table in data if isinstance(data, list | tuple) else [data]:
        names = tuple(getattr(table, "columns", ()))
        if names and all(isinstance(name, str) for name in names):
            return names
    return None


def in_order(table: Any, wanted: Columns, name: str) -> Any:
    """The table with its columns in the `wanted` order. An array has no names, and stays."""
    own = column_names([table])
    if wanted is None or own is None or own == wanted:
        return table
    if len(own) == len(wanted) == len(set(own)) and set(own) == set(wanted):
        return table[list(wanted)]
    missing, extra = [n for n in wanted if n not in own], [n for n in own if n not in wanted]
    faults = [f"lacks {abridged(missing, 5)}"] * bool(missing)
    faults += [f"has the unknown {abridged(extra, 5)}"] * bool(extra)
    raise InputError(
        f"{name} {' and '.join(faults) or 'repeats a name'} among its columns. Give the columns "
        f"{abridged(wanted, 5)}."
    )
