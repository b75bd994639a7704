"""How is a fitter saved? As builtins and arrays, under a format version."""
