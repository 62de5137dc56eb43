"""The choices that SAM leaves to the user."""

from typing import NamedTuple


class SamSettings(NamedTuple):
    """The options `sam_method` and `mm_list`, the bounds in `mm_args`, and the entries of `local_options`."""

    method: str = "local"
    mm_list: tuple[tuple[str, ...], ...] = ()
    bounds: str = "wide.zerovar"
    m_method: str = "ML"
    lambda_correction: bool = True
    alpha_correction: float = 0.0

    def alpha_share(self, n: float) -> float:
        """How much of the measurement error the alpha correction leaves in the moments."""
        return min(self.alpha_correction / (n - 1), 1.0)
