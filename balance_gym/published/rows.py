"""One published figure beside ours."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Row:
    source: str
    case: str
    metric: str
    published: float | str
    ours: float | str
    status: Literal["predicted", "fitted", "differs"]
    tolerance: str
    note: str
    """The fitted parameter, or the reason for a difference."""
    as_expected: bool
    """False for a row that should match and does not."""


@dataclass(frozen=True)
class Case:
    """An experiment of a publication, which makes the rows for its figures.

    `fitted` names the parameter that was set from the figure. `differs` gives the known reason why
    the figure may be missed; it shows only if it is.
    """

    source: str
    name: str

    def compare(
        self,
        metric: str,
        published: float,
        ours: float,
        *,
        absolute: float = 0.0,
        relative: float = 0.0,
        fitted: str = "",
        differs: str = "",
    ) -> Row:
        matches = abs(ours - published) <= absolute + relative * abs(published)
        tolerance = f"±{100 * relative:g} %" if relative else f"±{absolute:g}"
        return self.claim(metric, published, float(ours), matches, tolerance, fitted=fitted, differs=differs)

    def claim(
        self,
        metric: str,
        published: float | str,
        ours: float | str,
        holds: bool,
        tolerance: str = "",
        *,
        fitted: str = "",
        differs: str = "",
    ) -> Row:
        """A row for a statement that is not one number: an ordering, a limit, "never"."""
        figures = self.source, self.name, metric, published, ours
        if not holds:
            return Row(
                *figures, "differs", tolerance, differs or "Should match, and does not.", bool(differs)
            )
        return Row(*figures, "fitted" if fitted else "predicted", tolerance, fitted, True)
