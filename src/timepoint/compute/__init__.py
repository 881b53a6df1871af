"""What every CPU kernel shares: vector types, compilation, threads and progress."""
