"""The table of the atlas regions' mean effects."""

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.regions import region_summaries
from bids_bayes.models.base.results import Key, Table
from bids_bayes.space.domain import Domain


def region_tables(
    key: Key, posterior: Posterior, domain: Domain, min_effect: float | None
) -> list[Table]:
    """None without an atlas, or where the draws do not vary together as the voxels' errors do."""
    if domain.regions is None or not posterior.diagnostics.get("JointDraws"):
        return []
    claim = (
        f"of the estimate's sign and larger than {min_effect:g}" if min_effect else "of that sign"
    )
    description = (
        "The posterior mean effect in each region, with its SD and 95% interval, and the "
        f"probability that the region's mean is {claim}."
    )
    columns = region_summaries(posterior, domain, min_effect)
    return [Table(key, "regions", columns, description, "regions")]
