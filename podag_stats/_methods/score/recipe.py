"""The stages of the score search."""

from __future__ import annotations

import numpy as np

from podag_stats._base.job import Job
from podag_stats._base.knowledge import split_keys
from podag_stats._base.parallel import Workers
from podag_stats._confirm.edges import confirm_dag
from podag_stats._methods.findings import Findings, without_subsets
from podag_stats._methods.score.orders import find_dag
from podag_stats._orient.known import across_layers, equivalence_class
from podag_stats._orient.rules import Oriented
from podag_stats._screen.candidates import screen
from podag_stats._search.skeleton import Tally


def by_score(job: Job, workers: Workers, within: bool, seed: int, learn: bool, identified: bool) -> Findings:
    """Run the score search. Unless the model has `identified` the DAG, report what its class has in common."""
    knowledge, size = job.knowledge, len(job.knowledge)
    screened = screen(job, workers, within=True)
    scored = find_dag(job, workers, screened, seed, learn)
    tally, chosen = Tally(scored.n_fits), scored.chosen
    arrows, p_value, retests = confirm_dag(
        job, workers, scored.keys[chosen], scored.p_value[chosen], scored.levels, tally
    )
    if not within:
        graph = across_layers(arrows, knowledge)
    elif identified:
        pairs = zip(*(ends.tolist() for ends in split_keys(arrows, size)), strict=True)
        reasons = {(a, b): "layers" if knowledge.precedes(a, b) else "score" for a, b in pairs}
        graph = Oriented(reasons | dict.fromkeys(knowledge.required, "required"), [], [])
    else:
        graph = equivalence_class(arrows, knowledge)
    rejected = ~scored.chosen & ~np.isnan(scored.p_value)
    dropped = without_subsets(scored.keys[rejected], scored.p_value[rejected])
    return Findings(graph, arrows, p_value, screened, dropped, tally, scored.levels, retests)
