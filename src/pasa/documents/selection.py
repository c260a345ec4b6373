"""What the user asked to have read from tables and records."""

from dataclasses import dataclass

from pasa.errors import UsageError


@dataclass(frozen=True)
class Selection:
    """Each name is a column's heading, a JSON field, or a dotted path to one."""

    text_columns: tuple[str, ...] = ()
    id_column: str | None = None
    group_by: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "text_columns", tuple(dict.fromkeys(self.text_columns)))
        if "" in (*self.text_columns, self.id_column, self.group_by):
            raise UsageError("a column's name is empty: give its heading, or leave the option out")


AUTOMATIC = Selection()
