"""What every layer shares: arrays, block matrices, threads, workers and memory limits."""
