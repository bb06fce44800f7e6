"""What every layer runs on: kernels, threads and workers, the cache, progress and the limits of the machine."""
