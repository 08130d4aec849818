"""What makes the command start at once. The library leaves such process-wide settings to its caller."""

import importlib.util
import sys

# SciPy asks numpy for all of its names, which loads these two. That takes a sixth of a small fit's whole run,
# and no command uses them.
UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


def defer_unused_imports() -> None:
    """Load the unused parts of numpy only if something looks inside them."""
    import numpy

    for name in UNUSED_PARTS_OF_NUMPY:
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec is None or spec.loader is None or spec.name in sys.modules:
            continue
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = importlib.util.module_from_spec(spec)
        sys.modules[spec.name] = module
        spec.loader.exec_module(module)
        setattr(numpy, name, module)
