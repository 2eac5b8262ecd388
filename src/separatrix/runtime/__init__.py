"""What both engines run on: compilation, threads, progress, argument checks and labelled results."""
