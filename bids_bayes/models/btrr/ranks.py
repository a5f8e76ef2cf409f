"""The table that shows how the rank was chosen."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.results import Key, Table


def rank_tables(key: Key, posterior: Posterior) -> list[Table]:
    """The DIC curve, if the fit chose among ranks."""
    choice = posterior.diagnostics.get("RankChoice")
    if not choice:
        return []
    chosen = np.arange(len(choice["rank"])) == np.argmin(choice["dic"])
    description = (
        "DIC summed over the tensors, were all of one rank; `chosen` marks the lowest sum. "
        "`tensors` counts those that took each rank."
    )
    return [
        Table(key._replace(desc="rank"), "dic", choice | {"chosen": chosen}, description, "curve")
    ]
