"""How a picture tells stable from unstable, and both from a stability that is not known."""

from dataclasses import dataclass

from fpdist.results.records import Record


@dataclass(frozen=True, order=True)
class Verdict:
    """What is known of a state. A stretch between two states has the greater of their verdicts."""

    rank: int
    words: str
    dashes: tuple[float, ...]  # the lengths of ink and gaps, in widths of the line

    @property
    def line_style(self) -> str | tuple[int, tuple[float, ...]]:
        """As matplotlib takes it."""
        return (0, self.dashes) if self.dashes else "-"


STABLE = Verdict(0, "stable", ())
UNSTABLE = Verdict(1, "unstable", (4, 2))
UNKNOWN = Verdict(2, "stability not known", (1, 1.5))
UNKNOWN_WITH_INDEX = Verdict(3, "stability not known, index > 0", (4, 1.5, 1, 1.5))
VERDICTS = (STABLE, UNSTABLE, UNKNOWN, UNKNOWN_WITH_INDEX)


def verdict_on(point: Record, settled: bool) -> Verdict:
    """That on a state or a point. With no entry `stable`, its index tells if that is `settled`."""
    index = point.get("morse_index")
    stable = point.get("stable", index == 0 if settled and index is not None else None)
    if stable is None:
        return UNKNOWN_WITH_INDEX if index else UNKNOWN
    return STABLE if stable else UNSTABLE
