"""The models' names, for code that must not import NumPy. A test holds them to the registry."""

MODEL_NAMES = ("cs", "cs-fv", "mv", "cs-plus", "mv-plus")
DEFAULT_MODEL = "cs"
