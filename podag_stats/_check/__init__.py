"""Whether the data meets the assumptions under which a graph was learnt."""
