"""Each instrument's side of the wire, and the rigs and specimens behind them."""
