"""Radio problems posed to the solvers, the baselines, and the table of their names."""
