"""The paper's searching loop: prune the candidates by looking for separating sets."""
