"""Random-matrix ensembles, and the random streams behind them."""
