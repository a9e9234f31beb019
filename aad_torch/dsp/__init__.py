"""Signal kernels: tensors in, tensors out, time last."""
