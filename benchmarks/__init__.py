"""Speed, memory and accuracy, beside their targets. Run them with `python -m benchmarks`."""
