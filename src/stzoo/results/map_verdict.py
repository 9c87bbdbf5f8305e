"""Tell a map that the chains dispute from a few small clusters that come and go slowly."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from stzoo.results.disputes import DISPUTED_GAP, is_disputed
from stzoo.results.partitions import Borders

_MOST_LOCAL = 0.1  # of the regions, or of their quantities
_LEAST_OVERLAP = 0.8
_LEAST_TO_THIN = 250  # draws a chain. Fewer could hardly pass even if they were independent
_OPPOSED = 0.95  # a gap in a border's probability: one chain always has it, and another never


@dataclass(frozen=True)
class MapVerdict:
    """It explains a fit that fails, and never excuses one."""

    borders: Borders
    slow_share: float  # of the regions' own quantities, those that have not converged

    @cached_property
    def partitions(self) -> pd.DataFrame:
        return self.borders.compare_chains()

    @cached_property
    def disputed_share(self) -> float | None:
        edges = self.borders.edges
        return None if edges is None or len(edges.apart) < 2 else edges.share_touched()

    @property
    def chains_agree(self) -> bool:
        return bool(self.partitions["agree"].all())

    @property
    def is_opposed(self) -> bool:
        return bool((self._disagreeing["largest_gap"] >= _OPPOSED).any())

    @property
    def is_disputed(self) -> bool:
        share, overlap = self.disputed_share, self._disagreeing["overlap"]
        return bool(share and (share > _MOST_LOCAL or (overlap < _LEAST_OVERLAP).any()))

    @property
    def is_local(self) -> bool:
        if self.disputed_share is None or self.is_disputed:
            return False
        return 0 < max(self.disputed_share, self.slow_share) <= _MOST_LOCAL

    @property
    def _disagreeing(self) -> pd.DataFrame:
        return self.partitions[~self.partitions["agree"].astype(bool)]

    def agreement(self) -> str:
        return (
            f"The chains {'agree' if self.chains_agree else 'disagree'} on the map: "
            "their probabilities that two regions are apart overlap by at least "
            f"{self.partitions['overlap'].min():.2f}, "
            f"and differ by up to {self.partitions['largest_gap'].max():.2f}."
        )

    def extent(self) -> list[str]:
        """How much of the map is in doubt, and where to see it."""
        sentences = []
        if self.is_disputed:
            sentences.append("The map itself is in dispute, so do not publish one partition.")
        elif self.is_local:
            sentences.append(
                "The trouble is local, as when a few small clusters come and go slowly: "
                f"{self.slow_share:.1%} of the regions' quantities have not converged."
            )
        elif self.slow_share and self.disputed_share is not None and self.chains_agree:
            sentences.append(
                f"The chains agree on the borders, but {self.slow_share:.0%} of the regions' "
                "quantities have not converged, as in a short run, or when a large cluster takes "
                "another shape now and then."
            )
        if self.borders.edges is not None and self.disputed_share:
            count = int(is_disputed(self.borders.edges.apart).sum())
            sentences.append(
                f"The chains' probabilities differ by more than {DISPUTED_GAP} on {count:,} "
                f"border{'s' * (count > 1)}, next to {self.disputed_share:.1%} of the regions: see "
                'model.disputed_borders(idata) and model.plot(idata, "disputed").'
            )
        return sentences

    def cure(self, total: int, draws: int) -> str | None:
        """For a fit that needs `total` draws in each chain, if the map's verdict has its own."""
        if draws < _LEAST_TO_THIN:
            return None
        longer = f"fit again with thin={min(-(-total // draws), 20)}, which needs no more memory"
        if self.is_disputed:
            return (
                f"For a longer run, {longer}, and with a longer tune. If the same borders are "
                "still disputed, the data support several maps: report each chain's, which "
                'model.plot(idata, "chains") shows, or give the step more temperatures.'
            )
        if self.disputed_share or self.slow_share:
            return f"A longer run should settle it: {longer}, or add draws with stzoo.extend."
        return None
