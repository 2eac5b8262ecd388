"""What the engines run on: compilation, its cache, threads, memory, progress and labelled results."""
