"""A statement, the measure that tests it, and the verdict that follows."""

from dataclasses import dataclass

from betheperm.analysis.intervals import Estimate
from betheperm.analysis.results import Row

LEAST_SAMPLES = 30

# The sources of statements that the paper does not make. Any other source is a place in the paper.
OBSERVED = "our observation"
PREDICTED = "our prediction"
HYPOTHESIS = "a hypothesis"
INFERRED = "inferred"
OURS = (OBSERVED, PREDICTED, HYPOTHESIS, INFERRED)
# A prediction follows a quantity if it leaves at most this share of the quantity's spread.
MOST_UNEXPLAINED = 0.25
COLUMNS = (
    *("claim", "n", "measure", *Estimate._fields, "samples"),
    *("accepted_low", "accepted_high", "verdict", "source", "note"),
)


@dataclass(frozen=True)
class Claim:
    """One row of claims.csv or observations.csv.

    The paper gives no tolerances, so every accepted range is ours.
    """

    claim: str
    source: str
    n: int | str
    measure: str
    estimate: Estimate
    samples: int | None  # None for an exact value
    accepted: tuple[float, float]
    withheld: str = ""  # why the study cannot decide, whatever the interval
    remark: str = ""

    @property
    def obstacle(self) -> str:
        """Why no verdict can be given, if none can."""
        too_few = self.samples is not None and self.samples < LEAST_SAMPLES
        return self.withheld or (f"fewer than {LEAST_SAMPLES} samples" if too_few else "")

    @property
    def verdict(self) -> str:
        """Supported if the whole interval is accepted, and contradicted if none of it is."""
        least, most = self.accepted
        _, low, high = self.estimate
        if self.obstacle:
            return "undecided"
        if least <= low and high <= most:
            return "supported"
        return "contradicted" if high < least or low > most else "undecided"

    def row(self) -> Row:
        """The claim's cells, by COLUMNS."""
        measured = self.claim, self.n, self.measure, *self.estimate, self.samples
        note = "; ".join(filter(None, (self.remark, self.obstacle)))
        judged = *self.accepted, self.verdict, self.source, note
        return dict(zip(COLUMNS, measured + judged, strict=True))
