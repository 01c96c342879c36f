"""Layers with too many edges inside to be drawn as lines, and the clusters that put their matrix in order."""

from __future__ import annotations

import networkx as nx

from podag_stats._plots.scene import Scene

# Chosen by eye. Lines beyond both of these need a dozen ranks, and cannot be traced.
_MOST_EDGES, _MOST_EDGES_EACH = 40, 2.0


def dense_layers(scene: Scene) -> dict[int, nx.Graph]:
    """Return the graph inside each dense layer."""
    dense = {}
    for layer, members in scene.bands().items():
        inside = nx.empty_graph(members)
        inside.add_edges_from((k.source, k.target) for k in scene.skeleton if k.source in inside and k.target in inside)
        if len(inside.edges) > max(_MOST_EDGES, _MOST_EDGES_EACH * len(inside)):
            dense[layer] = inside
    return dense


def clusters_of(inside: nx.Graph) -> list[list[int]]:
    """Split a layer by the best of a few runs of the Louvain method. Clusters and members keep the data's order."""
    splits = (nx.community.louvain_communities(inside, seed=seed) for seed in range(10))
    return sorted(map(sorted, max(splits, key=lambda split: nx.community.modularity(inside, split))))
