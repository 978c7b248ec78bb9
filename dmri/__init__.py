"""Dynamic MRI reconstruction by low-rank Split Bregman.

The public names are those that __init__.pyi lists. Each loads on first use, which keeps start-up quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
