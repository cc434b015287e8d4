"""The paper's method: pairs, a random network, moments, solves, estimators and ensembles."""
