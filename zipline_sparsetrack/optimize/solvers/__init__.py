"""The QP and conic solvers, which set the weights of a given set of stocks."""
