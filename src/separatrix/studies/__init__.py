"""Study files, sweeps and storage."""
