"""From components and data to the packed system that the kernels run."""
