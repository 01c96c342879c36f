"""The methods, each a short recipe over the stages. The paper's is in `podag`."""
