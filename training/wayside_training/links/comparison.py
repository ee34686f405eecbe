"""Whether two methods differ across links: the paired tests of Kalair and Connaughton, section 7.3."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from wayside_training.links.metrics import LinkScores

COMPARED_FIGURES = ("dr", "far_of_intervals", "mean_time_to_detect_s")
# Differences such as 2/3 - 1/3 and 1/3 - 0 must tie in the ranks.
_DIGITS = 12


@dataclass(frozen=True)
class PairedTest:
    """Differences are the first method's figure less the second's. Both tests are two-sided."""

    figure: str
    # On which both methods have the figure.
    links: int
    higher: int
    lower: int
    mean_difference: float | None
    median_difference: float | None
    # None where no link differs.
    wilcoxon_p: float | None
    sign_p: float | None


def compare(first: LinkScores, second: LinkScores) -> list[PairedTest]:
    return [paired_test(first, second, figure) for figure in COMPARED_FIGURES]


def paired_test(first: LinkScores, second: LinkScores, figure: str) -> PairedTest:
    pairs = [
        (getattr(figures, figure), getattr(second.by_link[link], figure))
        for link, figures in first.by_link.items()
        if link in second.by_link
    ]
    differences = np.round([a - b for a, b in pairs if a is not None and b is not None], _DIGITS)
    higher, lower = int((differences > 0).sum()), int((differences < 0).sum())
    return PairedTest(
        figure=figure,
        links=len(differences),
        higher=higher,
        lower=lower,
        mean_difference=float(differences.mean()) if len(differences) else None,
        median_difference=float(np.median(differences)) if len(differences) else None,
        wilcoxon_p=float(stats.wilcoxon(differences[differences != 0]).pvalue) if higher + lower else None,
        sign_p=float(stats.binomtest(higher, higher + lower).pvalue) if higher + lower else None,
    )
