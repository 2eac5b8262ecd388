"""The split-operator method's Fourier kernels."""
