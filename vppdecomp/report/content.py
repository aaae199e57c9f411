"""What a page is made of. All text is plain; the template escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Card:
    """One figure of the answer."""

    label: str
    value: str
    remark: str = ""


@dataclass(frozen=True)
class Chart:
    name: str
    """Its file name, without the ending. Never the user's text."""
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class ReportTable:
    title: str
    heads: Sequence[str]
    """Empty for a list of names and values."""
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    caption: str = ""
    folded: bool = False


Block = Chart | ReportTable


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Answer:
    """What a page leads with."""

    verdict: str
    cards: Sequence[Card] = ()
    tone: Literal["good", "caution", "bad", "plain"] = "plain"


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    answer: Answer
    notes: Sequence[str]
    sections: Sequence[Section]

    @property
    def charts(self) -> list[Chart]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Chart)]
