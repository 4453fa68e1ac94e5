"""PyTorch as a first training leaves it, with `torch.manual_seed` wrapped.

A checksum of the training's code is then the same before and after, as the cache and the workers need.
"""

import torch._dynamo  # noqa: F401
