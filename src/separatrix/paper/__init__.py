"""The figures and claims of arXiv:2603.26480. Each recipe is one file, and uses the public API alone."""
